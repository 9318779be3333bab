"""A case is one matrix and one way to invert it. A grid of parameters expands into cases."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from itertools import product
from math import inf
from pathlib import Path
from typing import Any, Literal

from ibmi_cli.baselines import BASELINES
from ibmi_cli.choices import FAST_METHODS, Kernel
from ibmi_cli.errors import InputError
from ibmi_cli.experiments.columns import PARAMETERS
from ibmi_cli.experiments.config.sets import read_sets
from ibmi_cli.files.points import read_points
from ibmi_cli.files.read import read_matrix
from ibmi_cli.linalg import Array
from ibmi_cli.matrices.grids import grid_side
from ibmi_cli.matrices.kernels import KernelMatrix, default_length_scale
from ibmi_cli.options import Options, SweepOptions

SWEEP_METHODS = ("ibmi", "ibmi-dense", "first-step")
SOLVER_METHODS = (*FAST_METHODS, "auto")

PARTITION_KEYS = ("blocks", "overlap", "ordering")
_SWEEP_KEYS = ("variant", *PARTITION_KEYS, "initial_guess", "accelerate", "max_iterations")


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """Which matrix: a file, or a kernel on a grid or on a file of points."""

    matrix: str | None = None
    key: str | None = None
    points: str | None = None
    columns: str | None = None
    kernel: Kernel | Literal["gmrf"] | None = None
    dim: int | None = None
    size: int | None = None
    length_scale: float | None = None
    variance: float | None = None
    noise: float = 0.0
    path: Path | None = None  # of `matrix` or `points`
    default_scale: bool = field(default=False, compare=False)  # which may not suit the points

    def on(self, points: Array) -> KernelMatrix:
        """Without the noise."""
        assert self.kernel and self.kernel != "gmrf"
        variance = self.variance or 1.0
        return KernelMatrix(points, self.kernel, length_scale=self.length_scale, variance=variance)


@dataclass(frozen=True, kw_only=True)
class Case:
    """What does not apply to the method is None, so that equal work makes equal cases."""

    source: Recipe
    method: str
    target: str
    effort: int | None = None
    tol: float | None = None
    sweeps: SweepOptions | None = None
    sets: str | None = None  # the name of the file. Its indices are in `sweeps`
    measure: tuple[str, ...] = field(default=(), compare=False)
    history: tuple[str, ...] = field(default=(), compare=False)
    repeats: int = field(default=3, compare=False)

    def parameters(self) -> dict[str, Any]:
        values = vars(self) | vars(self.source) | (vars(self.sweeps) if self.sweeps else {})
        if self.sets:
            values |= dict.fromkeys(PARTITION_KEYS) | {"sets": self.sets}
        return {name: values.get(name) for name in PARAMETERS}


class Files:
    """The files that a config names, relative to its folder. Each is read once for all cases."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.sets = cache(read_sets)
        self.matrix_size = cache(lambda path, key: read_matrix(path, key, "always").matrix.size)
        self.point_count = cache(
            lambda path, names: len(read_points(path, names.split(",")).values)
        )

    def find(self, name: str, *, read_twice: bool = False) -> Path:
        try:
            path = (self._folder / Path(name).expanduser()).resolve(strict=True)
        except (OSError, RuntimeError, ValueError):
            raise InputError(f"there is no file {self._folder / name}. Correct the path.") from None
        if read_twice and path.is_fifo():
            raise InputError(f"{path} is a pipe, which can be read only once. Save it to a file.")
        return path


class BadValue(InputError):
    """The fault lies with one key, whose line the config can tell."""

    def __init__(self, key: str, fault: str) -> None:
        super().__init__(f"{key}: {fault}")
        self.key = key


@contextmanager
def _blaming(key: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise BadValue(key, str(error)) from None


def expand(settings: dict[str, Any], folder: Path | Files, shrunk: bool = False) -> Iterator[Case]:
    """Every combination of the parameters. If `shrunk`, the size is that of `--quick`."""
    files = folder if isinstance(folder, Files) else Files(folder)
    axes = {name: settings[name] for name in PARAMETERS if name in settings}
    for values in product(*axes.values()):
        point = dict(zip(axes, values, strict=True))
        source = _file(point, files) if "matrix" in point else _kernel(point, files, shrunk)
        if not source.path and (source.size or 0) > settings.get("max_size", inf):
            continue
        yield replace(
            _case(source, point, files),
            measure=tuple(settings.get("measure", ())),
            history=tuple(settings.get("history", ())),
            repeats=settings.get("repeats", Case.repeats),
        )


def _file(point: dict[str, Any], files: Files) -> Recipe:
    name = point["matrix"]
    with _blaming("matrix"):
        path = files.find(name, read_twice="sets" in point)
    return Recipe(matrix=name, key=point.get("key"), noise=point.get("noise", 0.0), path=path)


def _kernel(point: dict[str, Any], files: Files, shrunk: bool) -> Recipe:
    if "kernel" not in point or not point.keys() & {"size", "points"}:
        raise InputError(
            "a case needs a kernel and a size, a kernel and points, or a matrix file. "
            "Add what is missing."
        )
    source = Recipe(kernel=point["kernel"], dim=2, noise=point.get("noise", 0.0))
    if source.kernel != "gmrf":
        scale = point.get("length_scale") or default_length_scale(point["kernel"])
        source = replace(
            source, dim=point.get("dim", 1), length_scale=scale, variance=point.get("variance")
        )
    if "points" in point:
        with _blaming("points"):
            return _on_points(source, point, files)
    size = point["size"]
    if shrunk and source.dim == 3:  # one size must serve for every dim, and 256 is no cube
        size = round(size ** (1 / 3)) ** 3
    assert source.dim
    grid_side(size, source.dim)
    return replace(source, size=size)


def _on_points(source: Recipe, point: dict[str, Any], files: Files) -> Recipe:
    if source.kernel == "gmrf":
        raise InputError("the kernel gmrf has a grid of its own. Choose another kernel.")
    if "columns" not in point:
        raise InputError("add the key columns, to name the coordinates, as in `columns: [x, y]`.")
    path = files.find(point["points"], read_twice=True)
    return replace(
        source,
        points=point["points"],
        columns=point["columns"],
        path=path,
        dim=None,
        size=files.point_count(path, point["columns"]),
        default_scale="length_scale" not in point,
    )


def _case(source: Recipe, point: dict[str, Any], files: Files) -> Case:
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
    if "sets" in point:
        with _blaming("matrix"):
            size = source.size or files.matrix_size(source.path, source.key)
        with _blaming("sets"):
            sets = files.sets(files.find(point["sets"], read_twice=True), size)
        return replace(case, sweeps=replace(sweeps, sets=sets), sets=point["sets"])
    if source.size and sweeps.blocks > source.size:
        raise InputError(
            f"blocks: {sweeps.blocks} is more than the size, {source.size}. Use fewer."
        )
    return replace(case, sweeps=sweeps)
