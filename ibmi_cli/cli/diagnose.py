"""`ibmi diagnose`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ibmi_cli.choices import ORDERINGS, Layout
from ibmi_cli.cli.console import Console, fraction, json_option, matrix_options, print_json
from ibmi_cli.machine import format_size

if TYPE_CHECKING:
    from ibmi_cli.diagnosis import Diagnosis, Partition, Plan
    from ibmi_cli.options import SweepOptions

_MANY_SWEEPS = 20  # from here on, doubling saves more than it costs


@click.command("diagnose")
@click.argument("source", metavar="IN")
@matrix_options
@click.option("--blocks", type=int, metavar="K", help="Number of index sets.  [default: 4]")
@click.option(
    "--overlap", type=fraction, metavar="F", help="Share of a block in common.  [default: 0.05]"
)
@click.option("--ordering", type=click.Choice(ORDERINGS), help="[default: contiguous]")
@json_option
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Draw the predicted error of each sweep (.png, .pdf or .svg).",
)
def command(
    source: str,
    key: str | None,
    input_layout: Layout | None,
    jitter: float,
    symmetrize: str | None,
    as_json: bool,
    plot: Path | None,
    **flags: Any,
) -> None:
    """Say how Algorithm 1 will do on a matrix, without inverting it.

    Reports whether the matrix is SPD, its condition, the ranks of its couplings, the factor by
    which each sweep shrinks the error, the sweeps to expect, and what to run. Exits with 1 if
    the matrix is not SPD.

    \b
    Examples:
      ibmi diagnose matrix.npy
      ibmi diagnose matrix.npy --blocks 2 --overlap 0 --json --plot sweeps.png
    """
    from ibmi_cli.diagnosis import diagnose
    from ibmi_cli.errors import MatrixError
    from ibmi_cli.files.read import read_matrix
    from ibmi_cli.files.write import check_figure_output
    from ibmi_cli.options import Options, SweepOptions

    asked = SweepOptions.given(**flags) if set(flags.values()) != {None} else None
    if plot:
        check_figure_output(plot, [source])
    with Console() as console:
        given = read_matrix(source, key, "if large", input_layout)
        console.say(*given.notes)
        console.warn(*given.warnings)
        options = Options(jitter=jitter, symmetrize=symmetrize, progress=console.progress)
        with given.origin.suspected_first():
            found = diagnose(given, asked, options)
        given.origin.require_unchanged()
        console.warn(*found.warnings)
        if plot and found.partitions:
            _draw(plot, found, options.tol)
        elif plot:
            console.warn(f"{plot} was not written: there are no sweeps to draw.")
    if as_json:
        print_json(_record(found) | {"warnings": console.warnings})
    else:
        click.echo("\n".join(f"{name:<16}{text}" for name, text in _lines(found).items()))
    if found.problem:
        raise MatrixError(found.problem)


def _record(found: "Diagnosis") -> dict[str, Any]:
    best = found.best
    return {
        "version": 1,
        "size": found.size,
        "spd": found.problem is None,
        "problem": found.problem,
        "condition": found.condition,
        "level_ranks": found.level_ranks,
        **_partition_record(found.asked),
        "recommended": found.plan and asdict(found.plan),
        "recommended_partition": best and _partition_record(best) | asdict(best.plan),
    }


def _partition_record(partition: "Partition | None") -> dict[str, Any]:
    return {
        "blocks": partition and partition.options.blocks,
        "overlap": partition and partition.options.overlap,
        "ordering": partition and partition.options.ordering,
        "ranks": partition and partition.ranks,
        "rate": partition and partition.forecast.rate,
        "predicted_iterations": partition and partition.sweeps,
    }


def _lines(found: "Diagnosis") -> dict[str, str]:
    lines = {"Size": f"{found.size}×{found.size}", "SPD": "no" if found.problem else "yes"}
    if not found.plan:
        return lines
    asked, best = found.asked, found.best
    levels = ", ".join(map(str, found.level_ranks))
    lines["Condition"] = f"{found.condition:.2g}"
    lines["Level ranks"] = levels or "none: the matrix is factored whole"
    if asked and best:
        lines["Partition"] = _flags(asked.options)
        lines["Coupling ranks"] = ", ".join(map(str, asked.ranks))
        lines["Rate"] = f"{asked.forecast.rate:.8g} of the error is left by each sweep"
        lines["Sweeps"] = _sweeps(asked)
        lines["Best partition"] = f"{_flags(best.options)} ({_cost(best.plan)})"
        lines["Its sweeps"] = _sweeps(best)
    method = f"--method {found.plan.method}"
    if best and found.plan is best.plan:
        method += f" {_flags(best.options)}"
    lines["Recommended"] = f"{method} ({_cost(found.plan)})"
    if best and best.plan.seconds < found.plan.seconds:
        lines["Why"] = "it is slower, but rounding may keep the sweeps from converging"
    return lines


def _flags(options: "SweepOptions") -> str:
    if options.ordering == "red-black":
        return "--ordering red-black"
    ordering = " --ordering graph" * (options.ordering == "graph")
    return f"--blocks {options.blocks} --overlap {options.overlap:g}{ordering}"


def _sweeps(partition: "Partition") -> str:
    count = partition.sweeps
    if count is None:
        return "too many to count"
    if count < _MANY_SWEEPS:
        return f"about {count}"
    return f"about {count:,}, or {(count - 1).bit_length() + 1} steps with --accelerate"


def _cost(plan: "Plan") -> str:
    return f"about {float(f'{plan.seconds:.2g}'):g} s and {format_size(plan.memory)}"


def _draw(path: Path, found: "Diagnosis", tol: float) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import StrMethodFormatter

    from ibmi_cli.files.atomic import replacing

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for partition in found.partitions:
        sweeps, errors = partition.forecast.curve(tol)
        label = f"{_flags(partition.options)}: {partition.sweeps or '∞'}"
        axes.loglog(sweeps, errors, marker="o", markevery=[-1], label=label)
    axes.axhline(tol, color="0.5", linestyle=":", label="tolerance")
    axes.set(xlabel="sweep", ylabel="predicted error", xlim=(0.9, max(12, axes.get_xlim()[1])))
    axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    axes.tick_params(which="minor", labelbottom=False)
    figure.legend(loc="outside right upper", frameon=False, title="partition: sweeps")
    with replacing(path) as temporary:
        figure.savefig(temporary, dpi=110)
