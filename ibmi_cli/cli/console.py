"""What the commands share: messages and bars on standard error, JSON on standard output."""

import json
import math
import sys
from collections.abc import Callable, Mapping
from threading import Event, Thread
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


class _Bar:
    """A bar whose clock runs on during a long step. At a narrow terminal, the detail is cut."""

    _FORMAT = "|{bar:12}| {n}/{total} {elapsed}{postfix}"

    def __init__(self, stage: str, done: int, total: int, detailed: bool) -> None:
        from tqdm import tqdm

        self.stage, self._closed = stage, Event()
        self._line = tqdm(
            desc=stage,
            total=total,
            initial=done,
            leave=False,
            dynamic_ncols=True,
            bar_format=self._FORMAT if detailed else None,
        )
        self._clock = Thread(target=self._tick, daemon=True)
        self._clock.start()

    def _tick(self) -> None:
        while not self._closed.wait(1.0):
            self._line.refresh()

    def show(self, done: int, detail: str | None) -> None:
        self._line.update(done - self._line.n)
        if detail is not None:
            self._line.set_postfix_str(detail)

    def close(self) -> None:
        self._closed.set()
        self._clock.join()
        self._line.close()


class Console:
    def __init__(self, quiet: bool = False) -> None:
        self.quiet = quiet
        self._bar: _Bar | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_bar()

    def say(self, text: str) -> None:
        if not self.quiet:
            self._close_bar()
            click.echo(text, err=True)

    def show(self, text: str) -> None:
        """A result, on standard output."""
        if not self.quiet:
            self._close_bar()
            click.echo(text)

    def warn(self, text: str) -> None:
        self._close_bar()
        click.echo(f"Warning: {text}", err=True)

    def progress(self, stage: str, done: int, total: int, detail: str | None = None) -> None:
        """`detail` names the step at hand, where steps differ too much to foretell the end."""
        if self.quiet or (total < 2 and detail is None) or not sys.stderr.isatty():
            return
        if self._bar is None or stage != self._bar.stage:
            self._close_bar()
            self._bar = _Bar(stage, done, total, detailed=detail is not None)
        self._bar.show(done, detail)

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None
