"""The figure of `ibmi gp --plot`."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ibmi_cli.files.atomic import replacing
from ibmi_cli.files.points import Points
from ibmi_cli.gp.model import GaussianProcess, Prediction
from ibmi_cli.gp.tables import Column

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_CURVE_POINTS = 1000  # more than the figure has pixels across


def filled_in(table: Points, model: GaussianProcess, at: Prediction) -> tuple[Points, Prediction]:
    """One x column with more points in its gaps, where a straight line would hide the real band."""
    x = table.values[:, 0]
    known, (grid, step) = np.sort(x), np.linspace(x.min(), x.max(), _CURVE_POINTS, retstep=True)
    after = known.searchsorted(grid).clip(1, len(x) - 1)
    extra = grid[known[after] - known[after - 1] > step]
    if not len(extra):
        return table, at
    mean, std = model.predict(extra)
    values = np.r_[x, extra][:, None]
    fuller = replace(table, values=values, names=table.names[:1], is_date=table.is_date[:1])
    return fuller, Prediction(np.r_[at.mean, mean], np.r_[at.std, std])


@contextmanager
def drawing(
    path: Path, data: list[Column], points: list[Column], prediction: Prediction
) -> Iterator[None]:
    """Plot the prediction at `points`. The file appears if the block succeeds.

    `data` has the x columns, y, and perhaps its errors.
    """
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with replacing(path) as temporary:
        with rc_context(
            {"text.parse_math": False, "text.usetex": False, "date.converter": "concise"}
        ):
            figure = Figure(figsize=(8, 3.6), layout="constrained")
            if len(points) == 2:
                _maps(figure, points, data[2][0], prediction)
            else:
                _curve(figure, data, points, prediction)
            figure.savefig(temporary, dpi=110)
        yield


def _curve(figure: "Figure", data: list[Column], points: list[Column], at: Prediction) -> None:
    """The mean in its band: along x if there is one x, otherwise in order of size."""
    axes = figure.subplots()
    (y_name, y), *errors = data[len(points) :]
    if len(points) == 1:
        [(x_name, x)] = points
        axes.plot(data[0][1], y, ".", color="0.5", ms=2, label="data", rasterized=True)
        for _, error in errors:
            axes.vlines(data[0][1], y - error, y + error, "0.5", lw=0.5, rasterized=True)
    else:
        x_name, x = "points, in order of mean", at.mean.argsort().argsort()
    order = np.argsort(x)
    x, mean, std = x[order], at.mean[order], at.std[order]
    if x[0] == x[-1]:  # a line through one point would not show
        axes.errorbar(x, mean, 2 * std, fmt="o", label="mean ± 2 std")
    else:
        axes.plot(x, mean, label="mean", linewidth=1)
        axes.fill_between(
            x, mean - 2 * std, mean + 2 * std, alpha=0.3, lw=0, label="± 2 std", rasterized=True
        )
    axes.set(xlabel=x_name, ylabel=y_name)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)


def _maps(figure: "Figure", points: list[Column], y_name: str, at: Prediction) -> None:
    (a_name, a), (b_name, b) = points
    area = np.clip(2e4 / len(a), 2, 40)
    for axes, (name, values) in zip(figure.subplots(1, 2), at._asdict().items(), strict=True):
        figure.colorbar(axes.scatter(a, b, area, values, linewidths=0, rasterized=True))
        axes.set(xlabel=a_name, ylabel=b_name, title=f"{name} of {y_name}")
