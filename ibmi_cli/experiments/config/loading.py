"""From a config's name, `--quick` and `--set` to a checked list of cases."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from math import prod
from pathlib import Path
from typing import Any

from ibmi_cli.errors import FileError, InputError
from ibmi_cli.experiments import columns
from ibmi_cli.experiments.config import yamltext
from ibmi_cli.experiments.config.cases import PARTITION_KEYS, BadValue, Case, Files, expand
from ibmi_cli.experiments.config.schema import Config, Grid, suggestion, validate
from ibmi_cli.experiments.config.yamltext import Document, Place
from ibmi_cli.spelling import option

MOST_CASES = 10_000

_GRID_KEYS = ("size", "dim")
_KERNEL_KEYS = ("kernel", *_GRID_KEYS, "length_scale", "variance", "points", "columns")
# The keys that name a file: what it is, and the keys in whose place it stands.
_FILES = {
    "matrix": ("a matrix file", _KERNEL_KEYS),
    "points": ("a file of points", _GRID_KEYS),
    "sets": ("a file of sets", PARTITION_KEYS),
}


@dataclass(frozen=True)
class Experiment:
    name: str
    config: Config
    quick: bool
    overrides: tuple[str, ...]
    grids: tuple[dict[str, Any], ...]
    cases: tuple[Case, ...]


@dataclass(frozen=True)
class _Level:
    """Keys that were given together, and where."""

    settings: dict[str, Any]
    document: Document
    place: Place

    def error(self, key: str, problem: str) -> InputError:
        return self.document.error((*self.place, key), problem)


def shipped() -> dict[str, Path]:
    """The configs lie inside the package in a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    folder = package / "configs" if (package / "configs").is_dir() else package.parent / "configs"
    return {path.stem: path for path in sorted(folder.glob("*.yaml"))}


def bare_name(name: str) -> str:
    """A shipped config answers to its path in a checkout, wherever it is called from."""
    return name.removeprefix("configs/").removesuffix(".yaml")


def load(name: str, *, quick: bool = False, overrides: Sequence[str] = ()) -> Experiment:
    path, text = _read(name)
    document = yamltext.parse(text, str(path))
    config = validate(Config, document)
    # From the weakest to the strongest: the top level, an entry of `cases`, `quick`, `--set`.
    top = _level(config, document, ())
    entries = [_level(entry, document, ("cases", i)) for i, entry in enumerate(config.cases)]
    small = _level(config.quick if quick else Grid(), document, ("quick",))
    typed = [_override(override) for override in overrides]
    grids = [_grid(top, entry, small, typed) for entry in entries]
    if all("points" in grid for grid in grids):
        for level, key in product(typed, _GRID_KEYS):
            if key in level.settings:
                raise level.error(key, f"{key} does not apply to a file of points. Leave it out.")
    count = sum(prod(len(g[key]) for key in columns.PARAMETERS if key in g) for g in grids)
    if count > MOST_CASES:
        raise document.error(
            (), f"the grid has {count:,} cases, and the most is {MOST_CASES:,}. Shorten its lists."
        )
    cases: dict[Case, Case] = {}
    files = Files(path.parent)
    for entry, grid in zip(entries, grids, strict=True):
        try:
            for case in expand(grid, files, grid.get("size") == small.settings.get("size")):
                cases.setdefault(case, case)
        except BadValue as error:
            *_, level = (each for each in (top, entry, small, *typed) if error.key in each.settings)
            raise level.error(error.key, str(error)) from None
        except InputError as error:
            raise document.error(entry.place, str(error)) from None
    if not cases:
        raise document.error(("max_size",), "every size is above max_size. Raise it.")
    _check_outputs(config, [level.settings for level in (top, *entries, small, *typed)], document)
    return Experiment(path.stem, config, quick, tuple(overrides), tuple(grids), tuple(cases))


def _read(name: str) -> tuple[Path, bytes]:
    path, known = Path(name), shipped()
    try:
        if not path.is_file() and (bare := bare_name(name)):
            path = known.get(bare, path)
        with path.open("rb") as file:
            return path, file.read(yamltext.MOST_BYTES + 1)
    except FileNotFoundError:
        raise FileError(
            f"{name} is neither a file nor a shipped config. {suggestion(path.stem, known)}"
        ) from None
    except OSError as error:
        raise FileError(f"Cannot read {name}: {error.strerror}. Name a YAML file.") from None


def _level(grid: Grid, document: Document, place: Place) -> _Level:
    settings = {key: value for key, value in grid.given().items() if key in Grid.model_fields}
    level = _Level(settings, document, place)
    for file, (what, others) in _FILES.items():
        if file in settings and (clash := next((key for key in others if key in settings), None)):
            raise level.error(clash, f"{clash} does not apply to {what}. Remove one of them.")
    return level


def _override(text: str) -> _Level:
    key, equals, value = (part.strip() for part in text.partition("="))
    source = f"{option('set')} {text}"
    if not equals:
        raise InputError(f"{source}: write it as key=value, such as {option('set')} size=1024.")
    if "," in value and not value.startswith(("[", "'", '"')):
        value = f"[{value}]"
    document = Document(source, {key: yamltext.parse(value, source).data if value else ""})
    level = _level(validate(Grid, document), document, ())
    if key in _FILES:  # typed in a shell, so not relative to the config
        level.settings[key] = [
            name if name.startswith("~") else str(Path(name).absolute())
            for name in level.settings[key]
        ]
    return level


def _grid(top: _Level, entry: _Level, quick: _Level, typed: list[_Level]) -> dict[str, Any]:
    """Sets fit one size, so `quick` keeps that unless it brings sets of its own."""
    first, last = (top.settings, entry.settings), [level.settings for level in typed]
    grid = _merge(*first, quick.settings, *last)
    if "sets" in grid and "sets" not in quick.settings:
        unshrunk = {key: value for key, value in quick.settings.items() if key not in _GRID_KEYS}
        return _merge(*first, unshrunk, *last)
    return grid


def _merge(*levels: dict[str, Any]) -> dict[str, Any]:
    merged: dict[str, Any] = {}
    # A file replaces the keys in whose place it stands, and the reverse.
    replaces: dict[str, tuple[str, ...]] = {file: keys for file, (_, keys) in _FILES.items()}
    replaces |= dict.fromkeys(_GRID_KEYS, ("points",)) | dict.fromkeys(PARTITION_KEYS, ("sets",))
    replaces |= {"kernel": ("matrix", "key"), "points": ("matrix", "key", *_GRID_KEYS)}
    for depth, level in enumerate(levels):
        if depth > 1 and "points" in merged:  # `quick` and `--set` resize only the grids
            level = {key: value for key, value in level.items() if key not in _GRID_KEYS}
        if depth > 1 and "size" in level:  # naming sizes lifts the limit on them
            merged.pop("max_size", None)
        dropped = [other for key in level for other in replaces.get(key, ())]
        merged = {key: value for key, value in merged.items() if key not in dropped} | level
    return merged


def _check_outputs(config: Config, levels: list[dict[str, Any]], document: Document) -> None:
    """Whatever is to be drawn or tabulated must be measured."""
    measured = {name for level in levels for name in level.get("measure", ())}
    in_table = {*columns.PARAMETERS, *columns.OUTCOMES, *measured}
    in_history = {"iteration", *(name for level in levels for name in level.get("history", ()))}

    def require(names: Sequence[str | None], curves: bool, place: Place) -> None:
        for name in names:
            if name is None or name in (in_history if curves else in_table):
                continue
            if name in (columns.CURVES if curves else columns.MEASURES):
                remedy = f"Add it to `{'history' if curves else 'measure'}`."
            else:
                remedy = f"It {'does not go' if curves else 'goes only'} with `x: iteration`."
            raise document.error(place, f"{name} is not recorded. {remedy}")

    taken = {"table", "history", "summary"}
    for kind, outputs in (("figures", config.figures), ("tables", config.tables)):
        names = [output.name.lower() for output in outputs]
        for i, name in enumerate(names):
            if name in names[:i] or (kind == "tables" and name in taken):
                raise document.error((kind, i, "name"), f"the name {name} is taken. Use another.")
    for i, figure in enumerate(config.figures):
        require([figure.x, *figure.y, figure.guide], figure.x == "iteration", ("figures", i))
        if figure.kind == "lines" and figure.x not in columns.NUMERIC:
            raise document.error(("figures", i, "x"), "lines need a numeric x. Use `kind: bars`.")
        if figure.kind != "lines" and (len(figure.y) > 1 or figure.x not in columns.PARAMETERS):
            raise document.error(("figures", i), f"{figure.kind}: give a parameter as x, one y.")
        if figure.kind == "heatmap" and not figure.series:
            raise document.error(("figures", i), "a heat map has `series` as its rows. Add it.")
    for i, table in enumerate(config.tables):
        require([*table.values, table.brackets], False, ("tables", i))
