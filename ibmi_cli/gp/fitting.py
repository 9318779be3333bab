"""The kernel and hyperparameters that a fit uses: those given, or the most likely ones."""

from collections.abc import Iterable
from copy import deepcopy

from ibmi_cli.choices import Kernel
from ibmi_cli.gp.checks import fixed_names
from ibmi_cli.gp.likelihood import Hyperparameters, Likelihood
from ibmi_cli.gp.posterior import signal_and_white
from ibmi_cli.gp.search import most_likely
from ibmi_cli.gp.theta import has_theta, most_likely_theta
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.kernel_function import KernelFunction
from ibmi_cli.matrices.kernels import KernelMatrix
from ibmi_cli.options import Progress


def chosen(
    kernel: Kernel | KernelFunction,
    given: Hyperparameters,
    X: Array,
    y: Array,
    errors: Array | None,
    optimize: bool,
    fix: str | Iterable[str],
    progress: Progress,
) -> tuple[Kernel | KernelFunction, Hyperparameters, list[str]]:
    """And warnings. A kernel with a `theta` is copied, as its owner may change it."""
    L, S, V = given
    kernel, has_white = deepcopy(kernel) if has_theta(kernel) else kernel, False
    if callable(kernel):
        bars = 0.0 if errors is None else errors
        K = KernelMatrix(X, kernel, length_scale=L, variance=S, noise=bars)
        has_white = bool(signal_and_white(K)[1].any())
        if has_white:  # more noise could not be told from that
            given = given._replace(noise=(V := V or 0.0))
    fixed = fixed_names(fix, given, optimize)
    if not optimize:
        return kernel, given, []
    if not has_theta(kernel):
        return kernel, *most_likely(Likelihood(kernel, X, y, errors, given, fixed), progress)
    fitted = most_likely_theta(K, y, V, not (has_white or "noise" in fixed), progress)
    return fitted.kernel, given._replace(noise=fitted.noise), fitted.warnings
