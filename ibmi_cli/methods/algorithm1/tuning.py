"""The constants of Algorithm 1 as it is run here. Those that users set are in `options.py`."""

from ibmi_cli.linalg import EPS

BAND = 256  # rows of a symmetric product at a time: little above the diagonal is wasted
WORTH_COMPRESSING = 0.75  # the largest rank, as a share of the coupling's columns
THIN_UPDATE = 1 / 8  # below this rank over a set's size, multiplying again beats transposing
ESTIMATE_RTOL = 1e-4  # of Lanczos on the paper's estimate, whose tables show four digits

ALL_RANKS = 64  # a row's ties are all kept up to this rank, and then ever fewer stand for the rest
NEAR = 12  # of them make the paths through the graph: two rings of a 2D grid
BLUNTING = 4  # added to a rank in the weight of a cut
COLUMN_BITS = 22  # hold a column of any dense matrix, and leave nine digits of a correlation
STRAIGHTENINGS, BLURS = 4, 4  # of a cut, and in each of those
NEIGHBOURHOOD = 24  # a row's nearest, among which partial correlations are taken
PARTIAL_WEIGHT = 3  # of a partial correlation in a tie, beside 1/rank²
NUGGET = 1e-10  # keeps a row's neighbourhood invertible
TURNS, EXCHANGES = 8, 2  # in which the sets are widened, and then choose again. More gain nothing

SAMPLES = 100  # of the Monte Carlo guess
GUESS_ASYMMETRY = 1e-5  # of a user's guess, over its largest entry, that is averaged away

SUSPICIOUS = 5  # the sweep at which it pays to ask whether the iteration converges at all
SPACING = 8  # after a miss, an eighth more sweeps: a test costs far more than a thin sweep
TINY_CHANGE, PATIENCE = 1e-6, 20  # a change so small, that for so many sweeps stays, is noise

KRYLOV = 128  # the most Arnoldi steps for ρ(G)
RATE_RTOL = 1e-6  # of ρ(G), relative to its distance from 1, on which the count of sweeps depends
NOISE = 16 * EPS  # what rounding leaves of xᵀA x = 0, for a unit x
PROBES, PROBED_SWEEPS = 8, (1, 2, 4, 8, 16)  # of a forecast. After those, the rate alone governs
