"""What the commands share: messages and bars on standard error, JSON on standard output."""

import json
import math
import sys
from collections.abc import Callable, Mapping
from typing import Any, Self, TypeVar

import click

from ibmi_cli.choices import SYMMETRIZE

F = TypeVar("F", bound=Callable[..., Any])

quiet_option = click.option("-q", "--quiet", is_flag=True, help="Print only warnings and errors.")
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print one JSON object on standard output."
)


class _Fraction(click.ParamType):  # type: ignore[type-arg,unused-ignore]
    name = "fraction"

    def convert(self, value: Any, param: Any, ctx: Any) -> float:
        text = str(value).strip()
        try:
            number = float(text.removesuffix("%"))
        except ValueError:
            self.fail(f"{text!r} is not a fraction such as 0.05 or 5%.", param, ctx)
        return number / 100 if text.endswith("%") else number


FRACTION = _Fraction()


def matrix_options(function: F) -> F:
    """Which matrix of a file is meant, and how it is adjusted."""
    for option in (
        click.option("--symmetrize", type=click.Choice(SYMMETRIZE), help="If IN is not symmetric."),
        click.option("--jitter", default=0.0, metavar="V", help="Add V to the diagonal."),
        click.option("--key", metavar="NAME", help="Which array, variable, dataset or sheet."),
    ):
        function = option(function)
    return function


def cluster_options(function: F) -> F:
    function = click.option(
        "--scheduler", metavar="ADDRESS", help="Work on the Dask cluster at this address."
    )(function)
    return click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Work on a local Dask cluster of N processes.",
    )(function)


def _plain(value: Any) -> Any:
    """JSON has no NaN or infinity: they become null."""
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_json(record: Mapping[str, Any]) -> None:
    click.echo(json.dumps(_plain(record)))


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bar: Any = None
        self._stage = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_bar()

    def say(self, text: str) -> None:
        if not self.quiet:
            self._close_bar()
            click.echo(text, err=True)

    def warn(self, text: str) -> None:
        self._close_bar()
        click.echo(f"Warning: {text}", err=True)

    def progress(self, stage: str, done: int, total: int) -> None:
        if self.quiet or total < 2 or not sys.stderr.isatty():
            return
        if self._bar is None or stage != self._stage:
            from tqdm import tqdm

            self._close_bar()
            self._stage = stage
            self._bar = tqdm(desc=stage, total=total, initial=done, leave=False, dynamic_ncols=True)
        self._bar.update(done - self._bar.n)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
