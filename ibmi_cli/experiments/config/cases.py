"""A case is one matrix and one way to invert it. A grid of parameters expands into cases."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any, Literal

from ibmi_cli.baselines import BASELINES
from ibmi_cli.choices import FAST_METHODS, Kernel
from ibmi_cli.errors import InputError
from ibmi_cli.experiments.columns import PARAMETERS
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.kernels import KernelMatrix, default_length_scale, grid_side
from ibmi_cli.options import Options, SweepOptions

SWEEP_METHODS = ("ibmi", "ibmi-dense", "first-step")
SOLVER_METHODS = (*FAST_METHODS, "auto")

FILE_KEYS = ("matrix", "key")
KERNEL_KEYS = ("kernel", "dim", "size", "length_scale")
_SWEEP_KEYS = (
    *("variant", "blocks", "overlap", "ordering"),
    *("initial_guess", "accelerate", "max_iterations"),
)


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Which matrix: a file, or a kernel on the paper's grid."""

    matrix: str | None = None
    key: str | None = None
    kernel: Kernel | Literal["gmrf"] | None = None
    dim: int | None = None
    size: int | None = None
    length_scale: float | None = None
    noise: float = 0.0
    path: Path | None = None

    def on(self, points: Array) -> KernelMatrix:
        assert self.kernel and self.kernel != "gmrf"
        return KernelMatrix(points, self.kernel, length_scale=self.length_scale, noise=self.noise)


@dataclass(frozen=True, kw_only=True)
class Case:
    """What does not apply to the method is None, so that equal work makes equal cases."""

    source: Recipe
    method: str
    target: str
    effort: int | None = None
    tol: float | None = None
    sweeps: SweepOptions | None = None
    measure: tuple[str, ...] = field(default=(), compare=False)
    history: tuple[str, ...] = field(default=(), compare=False)
    repeats: int = field(default=3, compare=False)

    def parameters(self) -> dict[str, Any]:
        values = vars(self) | vars(self.source) | (vars(self.sweeps) if self.sweeps else {})
        return {name: values.get(name) for name in PARAMETERS}


def expand(settings: dict[str, Any], folder: Path) -> Iterator[Case]:
    """Every combination of the parameters. Files are looked for from `folder`."""
    axes = {name: settings[name] for name in PARAMETERS if name in settings}
    for values in product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        source = _file(point, folder) if "matrix" in point else _kernel(point)
        if source.size and source.size > settings.get("max_size", source.size):
            continue
        yield replace(
            _case(source, point),
            measure=tuple(settings.get("measure", ())),
            history=tuple(settings.get("history", ())),
            repeats=settings.get("repeats", Case.repeats),
        )


def _file(point: dict[str, Any], folder: Path) -> Recipe:
    name = point["matrix"]
    try:
        path = (folder / Path(name).expanduser()).resolve(strict=True)
    except (OSError, RuntimeError, ValueError):
        raise InputError(f"matrix: there is no file {folder / name}. Correct the path.") from None
    return Recipe(matrix=name, key=point.get("key"), noise=point.get("noise", 0.0), path=path)


def _kernel(point: dict[str, Any]) -> Recipe:
    if "kernel" not in point or "size" not in point:
        raise InputError("a case needs a kernel and a size, or a matrix file. Add what is missing.")
    kernel, size = point["kernel"], point["size"]
    dim, scale = 2, None
    if kernel != "gmrf":
        dim = point.get("dim", 1)
        scale = point.get("length_scale") or default_length_scale(kernel)
    grid_side(size, dim)
    noise = point.get("noise", 0.0)
    return Recipe(kernel=kernel, dim=dim, size=size, length_scale=scale, noise=noise)


def _case(source: Recipe, point: dict[str, Any]) -> Case:
    method, target = point.get("method", "ibmi"), point.get("target", "inverse")
    case = Case(source=source, method=method, target=target)
    if baseline := BASELINES.get(method):
        if target not in baseline.targets:
            raise InputError(
                f"method {method} cannot give the {target}. Use `target: {min(baseline.targets)}`."
            )
        return replace(case, effort=point.get("effort") if baseline.takes_effort else None)
    case = replace(case, tol=point.get("tol", Options.tol))
    if method in SOLVER_METHODS:
        return case
    sweeps = SweepOptions.given(**{name: point.get(name) for name in _SWEEP_KEYS})
    if source.size and sweeps.blocks > source.size:
        raise InputError(
            f"blocks: {sweeps.blocks} is more than the size, {source.size}. Use fewer."
        )
    return replace(case, sweeps=sweeps)
