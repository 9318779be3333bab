"""The methods that the paper's introduction surveys, for comparison with ours.

A is symmetric positive definite, a dense array or a SciPy sparse array, and H = A⁻¹. Nothing here
checks A or verifies a result, so that a timing is that of the method alone.
"""

from collections.abc import Callable
from dataclasses import dataclass

from ibmi_cli.baselines import direct, iterative, robbins_monro, sampling, subdomains, takahashi
from ibmi_cli.baselines.operands import Operand, as_operand
from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array
from ibmi_cli.options import require_count


@dataclass(frozen=True)
class Baseline:
    """A method's functions. With none for the diagonal, it takes that from the whole inverse."""

    inverse: Callable[..., Array] | None = None
    diagonal: Callable[..., Array] | None = None
    takes_effort: bool = True

    @property
    def targets(self) -> frozenset[str]:
        return frozenset(["diagonal", "inverse"] if self.inverse else ["diagonal"])

    def run(self, A: Operand, target: str, effort: int | None = None) -> Array:
        """The "inverse" of A or its "diagonal". `effort` counts samples or iterations."""
        function = (self.diagonal if target == "diagonal" else None) or self.inverse
        if target not in self.targets or function is None:
            known = "inverse or diagonal" if self.inverse else "diagonal"
            raise InputError(f"This method gives the {known}, not {target!r}.")
        efforts = [effort] if self.takes_effort and effort is not None else []
        if efforts:
            require_count("effort", effort, 1)
        found = function(as_operand(A), *efforts)
        return found.diagonal().copy() if target == "diagonal" and found.ndim == 2 else found


BASELINES: dict[str, Baseline] = {
    "lu": Baseline(direct.lu_inverse, takes_effort=False),
    "ldl": Baseline(direct.ldl_inverse, takes_effort=False),
    "cholesky": Baseline(direct.cholesky_inverse, direct.cholesky_diagonal, takes_effort=False),
    "cg": Baseline(iterative.conjugate_gradients),
    "newton-schulz": Baseline(iterative.newton_schulz),
    "takahashi": Baseline(takahashi.inverse, takahashi.diagonal, takes_effort=False),
    "hutchinson": Baseline(diagonal=sampling.hutchinson),
    "monte-carlo": Baseline(sampling.monte_carlo_inverse, sampling.monte_carlo_diagonal),
    "simple-rbmc": Baseline(diagonal=sampling.simple_rbmc),
    "block-rbmc": Baseline(diagonal=subdomains.block_rbmc),
    "iterative-interface": Baseline(diagonal=subdomains.iterative_interface),
    "krylov-rbmc": Baseline(diagonal=subdomains.krylov_rbmc),
    "robbins-monro": Baseline(robbins_monro.inverse),
}
