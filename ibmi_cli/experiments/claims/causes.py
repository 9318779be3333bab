"""What was fitted to the paper's numbers, and why ours differ from them where they do.

Each note speaks only of the rows that match it. A claim lists the notes that bear on it.
"""

from math import nan, sqrt

from ibmi_cli.experiments.claims.verdicts import (
    BASELINE,
    MISPRINT,
    PAPER_ERROR,
    ROUNDING,
    UNEXPLAINED,
    UNSTATED,
    Note,
)

# What was fitted.

SCHEME = Note(
    "The sets, the order of steps and the Cauchy kernel were found on this table's rows for "
    "p = 256. The other sizes were not used.",
    variant="inferred",
    kernel=["exp", "cauchy"],
)
SIGMA_TABLE_2 = Note(
    "σ was chosen on this table: 0.6/√2 on its 2D error at p = 256, and on no other.", kernel="rbf"
)
OVERLAP_TABLE_2 = Note("The overlap was chosen on the error at p = 256, and on no other.")
SIGMA_FIGURE_3 = Note(
    "σ = 0.383 was fitted to the bound's rate, so 0.333 is no evidence. The error's own rate is "
    "not fitted.",
    length_scale=0.383,
)
SIGMA_TABLE_3 = Note(
    "σ = 0.6 was fitted to the 476, so that count is no evidence. That it is the same for any "
    "number of blocks, and the counts with overlap, are not fitted.",
    length_scale=0.6,
)
SIGMA_TABLE_4 = Note(
    "σ, and in the inferred scheme the Frobenius norm, were chosen on this table: two choices "
    "for its 25 counts.",
    length_scale=[0.7, sqrt(0.5)],
)
SIZE_TABLE_6 = Note(
    "The size, and zero in place of the identity, were chosen on this table.", size=256
)
ONE_SAMPLE = Note(
    "Monte Carlo draws one sample, which was chosen on this table. About half of all seeds then "
    "give its three counts.",
    initial_guess="block-monte-carlo",
)
ON_THE_BLOCK = Note(
    "The size was chosen on this table, and so was taking both guesses on A[C,C] alone. "
    "Takahashi's is then the block inverse: the paper's two rows are equal too.",
    initial_guess="block-takahashi",
)
TAU_FIGURE_5 = Note(
    "τ was fitted to the 61, so that count is no evidence.", length_scale=[0.5, 0.51]
)
TAU_SECTION_5_7 = Note(
    "τ = 2 for Matérn 3/2 was chosen so that contiguous sets converge.",
    kernel="matern32",
    length_scale=2,
)

# Why rows differ.

PRINTED = Note(
    "Rows that follow the scheme as printed. The paper's tables come out of the inferred one.",
    MISPRINT,
    variant=["printed", nan],  # results of the first release have no such column
)
FIRST_APPROXIMATION = Note(
    "The paper gives neither σ nor the partition, and no single σ gives both values.", UNEXPLAINED
)
BOUND_GROWS = Note(
    "The proof needs ‖M‖₂ < 1 and shows only ρ(M) < 1. The theorem's conclusion is still right.",
    PAPER_ERROR,
)
CHOLESKY_FLOPS = Note(
    "The paper charges 7p³/3 operations for a Cholesky inverse, where LAPACK takes p³. One "
    "iteration takes more than p³ in either scheme.",
    BASELINE,
)
SLOW_BASELINE = Note(
    "LU inversion is much faster than the paper's inv, which ran at 22 Gflop/s where its sweeps "
    "ran at over 146. MathWorks says that inv takes LDL for such a matrix, and not LU. We could "
    "not run MATLAB.",
    BASELINE,
)
OLD_SIGMA = Note(
    "RBF with σ = 0.5. The paper gives no σ, and its errors are those of 0.6/√2.",
    UNSTATED,
    kernel="rbf",
    length_scale=0.5,
)
COUNTS_2D = [
    Note(
        "RBF at p = 1024: the paper's error is ours, so its count should be too.",
        MISPRINT,
        "Table 2 has 3 iterations for RBF in 2D at p = 1024, and an error of 7.3451e-11. That is "
        "the error after 1; after 2 it is below 1e-14.",
        length_scale=0.6 / sqrt(2),
        size=1024,
    ),
    Note(
        "IQUAD at p = 1024: the paper's error is ours, so its count should be too.",
        MISPRINT,
        "Table 2 has 1 iteration for IQUAD in 2D at p = 1024, and an error of 8.9139e-10. That is "
        "the error after 2; after 1 it is 5e-5.",
        kernel="cauchy",
        size=1024,
    ),
    Note(
        "IQUAD at p = 16384: the paper's time is that of our three iterations.",
        MISPRINT,
        "Table 2 has 1 iteration for every kernel in 2D at p = 16384, yet Section 5.1 has 129.84 s "
        "for IQUAD and 64.17 s for EXP. In Tables 3 and 4, twice the time means 3 iterations.",
        kernel="cauchy",
        size=16384,
    ),
    Note(
        "RBF and IQUAD at p = 4096: the paper's errors are rounding, and it gives no time, so "
        "nothing tells which count is right.",
        UNEXPLAINED,
        kernel=["rbf", "cauchy"],
        size=4096,
    ),
]
IQUAD_OVERLAP = Note(
    "The IQUAD column was most likely made with 50% overlap. That gives its errors at p = 256 and "
    "512, and leaves only rounding from p = 1024 on.",
    MISPRINT,
    kernel="cauchy",
)
REFERENCE_ROUNDING = Note(
    "Such an error is mostly that of the reference inverse. Ours is Cholesky's, and the paper's is "
    "that of MATLAB's inv.",
    ROUNDING,
)
SINGLE_TIMES = Note(
    "Each time is of a single run, so part of the spread is noise. We do not know how much.",
    UNEXPLAINED,
)
DROPPED_DIGIT = Note(
    "The paper has most likely dropped a digit of 1.2175e4.",
    MISPRINT,
    kernel="matern32",
    length_scale=3,
)
AT_THE_TOLERANCE = Note(
    "For τ = 15 the estimate is rounding alone. The paper's stalls at 1.09e-8, just above the "
    "tolerance, and ours falls below it.",
    ROUNDING,
    kernel="matern32",
    length_scale=15,
)
ROUNDING_FLOOR = Note(
    "These rows do not converge slowly. Their estimate is rounding, which no partition removes: "
    "LAPACK's own inverse fails the same test.",
    ROUNDING,
    kernel="rbf",
    length_scale=[0.9, 1.1],
)
SCALING = Note(
    "Scaling A to D A D turns a sweep's error propagator G into D⁻¹G D, which has the same "
    "eigenvalues. So no diagonal scaling can change the rate.",
    PAPER_ERROR,
)
EXP_IDENTITY = Note(
    "The paper's row for the identity is that of a guess of zero. For EXP in 1D the identity "
    "happens to give the first block exactly, so one iteration is enough.",
    MISPRINT,
    kernel="exp",
    dim=1,
    initial_guess="identity",
)
STATED_SIZE = Note(
    "The table was most likely made at p = 256. The grid grows denser with p, which slows the "
    "sweeps. EXP has no free parameter, and takes the paper's counts at p = 256 alone.",
    MISPRINT,
    "For p = 4096, two blocks, no overlap and the identity, Table 6 has 28 iterations for RBF "
    "where Table 3 has 476, and 11 for Matérn 5/2 where Figure 5 has 16.",
    size=4096,
)
OWN_GUESSES = Note(
    "The paper does not specify its Monte Carlo and Takahashi guesses. These come from all of A, "
    "and its own seem to come from A[C,C] alone.",
    UNSTATED,
    initial_guess=["monte-carlo", "takahashi"],
)
MATERN_TABLE_6 = Note(
    "The paper gives no τ, and its kernel likely had a large variance, as for Figure 5. With 10⁶, "
    "the identity alone takes five more iterations; in the paper it takes four more. No round "
    "parameters give all the counts, so none are fitted.",
    UNSTATED,
    kernel="matern52",
)
MATERN_FIGURE_5 = Note(
    "The paper gives no τ, and its kernel likely had a large variance, which makes the identity a "
    "far worse guess. To fall at a steady rate and stop at 1.8e-9 and 6.0e-9, its runs must have "
    "begun above 200 and 1e5. No round parameters give both counts, so no variance is fitted.",
    UNSTATED,
    kernel="matern52",
)
