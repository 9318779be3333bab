"""The keys of a config, their types, and what is said when one is wrong."""

import re
from collections.abc import Collection
from difflib import get_close_matches
from typing import Annotated, Any, Literal, TypeAlias, TypeVar, get_args

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from ibmi_cli.baselines import BASELINES
from ibmi_cli.choices import EXPERIMENTAL_GUESSES, INITIAL_GUESSES, KERNELS, ORDERINGS
from ibmi_cli.experiments import columns
from ibmi_cli.experiments.config.cases import SOLVER_METHODS, SWEEP_METHODS
from ibmi_cli.experiments.config.yamltext import Document
from ibmi_cli.experiments.paper import sections

T = TypeVar("T")
M = TypeVar("M", bound=BaseModel)


def suggestion(word: str, choices: Collection[str]) -> str:
    nearest = get_close_matches(word.lower(), choices, n=1)
    return f"Did you mean {nearest[0]}?" if nearest else f"Choose from {', '.join(choices)}."


def _one_of(*choices: str) -> AfterValidator:
    def check(word: str) -> str:
        if word not in choices:
            raise ValueError(f"is not known. {suggestion(word, choices)}")
        return word

    return AfterValidator(check)


def _whole(text: Any) -> int:
    # Not 4.000, which is four thousand in much of the world.
    match = re.fullmatch(r"(-?\d{1,15})(?:\.0)?|2(?:\^|\*\*)(\d\d?)", str(text).replace("_", ""))
    if not match:
        raise ValueError("is not a whole number. Write it like 4096 or 2^12.")
    return int(match[1]) if match[1] else 1 << int(match[2])


def _real(text: Any) -> float:
    digits = str(text)
    try:
        return float(digits[:-1].strip() + "e-2" if digits.endswith("%") else digits)
    except ValueError:
        raise ValueError("is not a number. Write it like 0.05, 5% or 1e-8.") from None


def _listed(value: Any) -> Any:
    return value if isinstance(value, list) else [value]


def _one_choice(value: Any) -> list[str]:
    """`[x, y]` and `x,y` both become an axis with the one value "x,y"."""
    names = _listed(value)
    if not all(isinstance(name, str) and (len(names) == 1 or "," not in name) for name in names):
        raise ValueError("is not one choice of columns. Give each choice an entry of `cases`.")
    names = [name.strip() for name in ",".join(names).split(",")]
    if not all(names):
        raise ValueError("lacks a name. Write it like x,y or [x, y].")
    return [",".join(names)]


Whole = Annotated[int, BeforeValidator(_whole)]
Real = Annotated[float, BeforeValidator(_real), Field(allow_inf_nan=False)]
Count = Annotated[Whole, Field(ge=1)]
Text = Annotated[str, Field(min_length=1)]
FileName = Annotated[str, Field(pattern=r"^\w[\w-]{0,60}$")]
Column = Annotated[str, _one_of(*columns.LABELS)]
Number = Annotated[str, _one_of(*columns.NUMERIC)]
Parameter = Annotated[str, _one_of(*columns.PARAMETERS)]
Several: TypeAlias = Annotated[list[T], BeforeValidator(_listed)]
Axis: TypeAlias = Annotated[list[T], BeforeValidator(_listed), Field(min_length=1)]


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


class Parameters(_Strict):
    """Each key has one value or a list of them. The defaults are those of `cases.Case`."""

    matrix: Axis[Text] | None = None
    key: Axis[Text] | None = None
    points: Axis[Text] | None = None
    columns: Annotated[list[str], BeforeValidator(_one_choice)] | None = None
    kernel: Axis[Annotated[str, _one_of(*KERNELS, "gmrf")]] | None = None
    dim: Axis[Annotated[Count, Field(le=3)]] | None = None
    size: Axis[Annotated[Whole, Field(ge=2)]] | None = None
    length_scale: Axis[Annotated[Real, Field(gt=0)]] | None = None
    variance: Axis[Annotated[Real, Field(gt=0)]] | None = None
    noise: Axis[Annotated[Real, Field(ge=0)]] | None = None
    method: Axis[Annotated[str, _one_of(*SWEEP_METHODS, *SOLVER_METHODS, *BASELINES)]] | None = None
    target: Axis[Annotated[str, _one_of("inverse", "diagonal")]] | None = None
    effort: Axis[Count] | None = None
    blocks: Axis[Annotated[Whole, Field(ge=2)]] | None = None
    overlap: Axis[Annotated[Real, Field(ge=0, le=1)]] | None = None
    ordering: Axis[Annotated[str, _one_of(*ORDERINGS)]] | None = None
    sets: Axis[Text] | None = None
    initial_guess: Axis[Annotated[str, _one_of(*INITIAL_GUESSES, *EXPERIMENTAL_GUESSES)]] | None = (
        None
    )
    accelerate: Axis[bool] | None = None
    tol: Axis[Annotated[Real, Field(gt=0, lt=1)]] | None = None
    max_iterations: Axis[Count] | None = None
    variant: Axis[Annotated[str, _one_of("printed", "inferred")]] | None = None

    def given(self) -> dict[str, Any]:
        return {name: value for name, value in self if value is not None}


class Grid(Parameters):
    """Cases, and how to measure them."""

    max_size: Count | None = None
    repeats: Annotated[Count, Field(le=100)] | None = None
    measure: Several[Annotated[str, _one_of(*columns.MEASURES)]] | None = None
    history: Several[Annotated[str, _one_of(*columns.CURVES)]] | None = None


class Figure(_Strict):
    name: FileName
    caption: str = ""
    kind: Annotated[str, _one_of("lines", "bars", "heatmap")] = "lines"
    where: Parameters = Parameters()
    x: Column
    y: Axis[Number]
    series: Several[Parameter] = []
    panels: Several[Parameter] = []
    log: Several[Annotated[str, _one_of("x", "y")]] = []
    slopes: bool = False
    guide: Number | None = None


class Table(_Strict):
    name: FileName
    caption: str = ""
    where: Parameters = Parameters()
    rows: Axis[Parameter]
    columns: Several[Parameter] = []
    values: Axis[Number]
    brackets: Number | None = None


class Config(Grid):
    version: Literal["1"]
    title: str = ""
    description: str = ""
    assumptions: Several[str] = []
    paper: Annotated[str, _one_of(*sections())] | None = None
    cases: Axis[Grid] = [Grid()]
    quick: Grid = Grid.model_validate({"size": 256, "repeats": 1})
    figures: Several[Figure] = []
    tables: Several[Table] = []


def validate(model: type[M], document: Document) -> M:
    try:
        return model.model_validate(document.data)
    except ValidationError as failure:
        # A misspelt key is also a missing one; the spelling is the more useful half.
        error = min(failure.errors(), key=lambda error: error["type"] != "extra_forbidden")
    place, kind = error["loc"], error["type"]
    *parents, key = [part for part in place if isinstance(part, str)] or ["the config"]
    value = repr(error["input"])[:60]
    if kind == "extra_forbidden":
        keys = _section(model, parents).model_fields
        problem = f"{key} is not a key here. {suggestion(key, keys)}"
    elif key == "version":
        problem = "this release reads configs of version 1. Begin the file with `version: 1`."
    elif kind == "missing":
        problem = f"{key} is missing from this entry of {parents[-1]}. Add it."
    elif kind == "model_type":
        problem = f"{key} must hold `key: value` pairs, not {value}."
    elif kind == "too_short" or error["input"] == "":
        problem = f"{key} is empty. Give it a value, or remove it."
    elif kind == "value_error":
        problem = f"{key}: {value} {error['ctx']['error']}"
    elif kind == "string_pattern_mismatch":
        problem = f"{key}: {value} cannot name a file. Use up to 60 letters, digits, _ and -."
    else:
        problem = f"{key}{error['msg'].removeprefix('Input')}, not {value}."
    raise document.error(place, problem)


def _section(model: type[BaseModel], keys: list[str]) -> type[BaseModel]:
    """The model that lies under `keys`."""
    for key in keys:
        annotation: Any = model.model_fields[key].annotation
        model = (get_args(annotation) or [annotation])[0]
    return model
