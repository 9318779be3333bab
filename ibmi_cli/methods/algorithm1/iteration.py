"""Algorithm 1, tuned. The iterates are those of `literal.iterates`, up to rounding."""

import numpy as np
from scipy.linalg import qr

from ibmi_cli.linalg import Array, blas
from ibmi_cli.methods.algorithm1.arrays import rescale, unit_diagonal
from ibmi_cli.methods.algorithm1.forms import Full, LowRankIterate, core_size, matrix_norm
from ibmi_cli.methods.algorithm1.guesses import Start, initial_guess
from ibmi_cli.methods.algorithm1.partition import complement, sets_of, sweep_order
from ibmi_cli.methods.algorithm1.steps import Step, make_steps, project, project_transposed
from ibmi_cli.options import SweepOptions


def stays_thin(steps: list[Step], size: int) -> bool:
    """Whether sweeps on the core are cheaper than sweeps on H."""
    return 2 * core_size(steps) < size


class Sweeps:
    """The state of Algorithm 1 on a symmetric A, which is never changed.

    The arithmetic is always done on the unit-diagonal matrix. With `unitless`, the estimate and
    the identity guess refer to that matrix too; without it they refer to A, as in the paper.
    `dense` forgoes compression, so that sweeps cost what the paper's do.
    """

    def __init__(
        self, A: Array, options: SweepOptions, *, dense: bool = False, unitless: bool = False
    ) -> None:
        self.sets = sets_of(A, options)
        with np.errstate(all="ignore"):
            self.A, self._d = unit_diagonal(A)
            units = np.ones(len(A)) if unitless else self._d
            guess = initial_guess(self.A, self.sets[0], options.initial_guess, self._d, units)
            order = sweep_order(self.sets, options)
            self.steps = make_steps(self.A, order, inverses=True, dense=dense)
            uncounted = self.steps[-1] if options.inferred else None
            start = Start(guess, complement(self.sets[0], len(A)), uncounted)
            common = (self.A, self.steps, start, (units, options.inferred))
            self.form: Full | LowRankIterate
            if options.accelerate or (not dense and stays_thin(self.steps, len(A))):
                self.form = LowRankIterate(*common, options.accelerate)
            else:
                self.form = Full(*common)

    def sweep(self) -> float:
        """Do one sweep, or one doubling step, and return the paper's estimate."""
        with np.errstate(all="ignore"):  # divergence shows as an infinite estimate
            return self.form.advance()

    def inverse(self) -> Array:
        """H after the sweeps so far, at least one: a new array, exactly symmetric."""
        with np.errstate(all="ignore"):
            H = self.form.assemble()
        return H if (self._d == 1).all() else rescale(H, self._d, H)


def first_approximation(A: Array, options: SweepOptions) -> float:
    """The paper's estimate on the first set, after that set's step alone.

    It is ‖W (1 − H₀S)‖ for the Schur complement S = PᵀA P, so H is never formed.
    """
    I = sets_of(A, options)[0]
    C = complement(I, len(A))
    if not len(C):
        return 0.0
    A, d = unit_diagonal(A)
    guess = Start(initial_guess(A, I, options.initial_guess, d, d), C)
    (step,) = make_steps(A, [I])
    # The columns of the residual lie in the range of W, so a basis of that keeps its norms.
    Y = np.zeros((len(A), min(len(I), step.ahead.rank)))
    Y[I] = d[I, None] * qr(d[I, None] * step.ahead.X, mode="economic", check_finite=False)[0]
    project_transposed([step], Y)
    Y -= blas.gemm(A, project([step], guess.times(Y)))
    return matrix_norm(Y[C] / d[C, None], options.inferred)
