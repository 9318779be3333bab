"""The methods that the paper's introduction surveys, for comparison with ours.

A is symmetric positive definite, a dense array or a SciPy sparse array, and H = A⁻¹. Nothing here
checks A or verifies a result, so that a timing is that of the method alone.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from ibmi_cli.baselines import direct, iterative, robbins_monro, sampling, subdomains, takahashi
from ibmi_cli.baselines.operands import Operand, as_operand
from ibmi_cli.errors import InputError
from ibmi_cli.linalg import Array
from ibmi_cli.solver.options import require_count


@dataclass(frozen=True)
class Baseline:
    """A method, with one function for each target that it can compute."""

    functions: Mapping[str, Callable[..., Array]]
    takes_effort: bool = False

    @property
    def targets(self) -> frozenset[str]:
        return frozenset(self.functions)

    def run(self, A: Operand, target: str, effort: int | None = None) -> Array:
        """The "inverse" of A or its "diagonal". `effort` counts samples or iterations."""
        if target not in self.functions:
            raise InputError(
                f"This method gives the {' or '.join(self.functions)}, not {target!r}."
            )
        if effort is None or not self.takes_effort:
            return self.functions[target](as_operand(A))
        require_count("effort", effort, 1)
        return self.functions[target](as_operand(A), effort)


def _by_inverse(inverse: Callable[..., Array]) -> dict[str, Callable[..., Array]]:
    """For a method with no shorter way to the diagonal than the whole inverse."""
    return {"inverse": inverse, "diagonal": lambda *given: inverse(*given).diagonal().copy()}


BASELINES: dict[str, Baseline] = {
    "lu": Baseline(_by_inverse(direct.lu_inverse)),
    "cholesky": Baseline(
        {"inverse": direct.cholesky_inverse, "diagonal": direct.cholesky_diagonal}
    ),
    "cg": Baseline(_by_inverse(iterative.conjugate_gradients), takes_effort=True),
    "newton-schulz": Baseline(_by_inverse(iterative.newton_schulz), takes_effort=True),
    "takahashi": Baseline({"inverse": takahashi.inverse, "diagonal": takahashi.diagonal}),
    "hutchinson": Baseline({"diagonal": sampling.hutchinson}, takes_effort=True),
    "monte-carlo": Baseline(
        {"inverse": sampling.monte_carlo_inverse, "diagonal": sampling.monte_carlo_diagonal},
        takes_effort=True,
    ),
    "simple-rbmc": Baseline({"diagonal": sampling.simple_rbmc}, takes_effort=True),
    "block-rbmc": Baseline({"diagonal": subdomains.block_rbmc}, takes_effort=True),
    "iterative-interface": Baseline(
        {"diagonal": subdomains.iterative_interface}, takes_effort=True
    ),
    "krylov-rbmc": Baseline({"diagonal": subdomains.krylov_rbmc}, takes_effort=True),
    "robbins-monro": Baseline(_by_inverse(robbins_monro.inverse), takes_effort=True),
}
