"""What `invert` and `solve` share: the flags that describe a matrix, and opening it by them."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

import click

from ibmi_cli.choices import METHODS, Layout
from ibmi_cli.cli.console import (
    Console,
    cluster_options,
    json_option,
    matrix_options,
    print_json,
    quiet_option,
    together,
)
from ibmi_cli.cli.kernel import FLAGS, NAMES, kernel_matrix, kernel_options

if TYPE_CHECKING:
    from ibmi_cli.files.vectors.reading import Vectors
    from ibmi_cli.matrices.inputs import Input
    from ibmi_cli.matrices.selection import Listed
    from ibmi_cli.options import Options

SECTIONS = {  # each command puts its own before these
    "Reading the matrix": "--key --input-layout --symmetrize",
    "If it is singular or indefinite": "--pseudo --rank --clip-eigenvalues --constraints --jitter",
    "Speed and accuracy": "--method --tol --memory-limit --workers --scheduler",
    "A kernel in place of a file": FLAGS,
}


class _Tolerance(click.ParamType):  # type: ignore[type-arg, unused-ignore]
    name = "float"

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        try:
            return value if value == "input" else float(value)
        except ValueError:
            self.fail(f"{value!r} is neither a number nor the word input.")


shared_options = together(
    click.option(
        "-o",
        "--output",
        metavar="OUT",
        help="Its extension sets the format. With --json it may be left out.",
    ),
    matrix_options,
    click.option(
        "--keep",
        metavar="SEL",
        multiple=True,
        help="Cut the matrix to these rows and columns first. SEL is a comma list of labels and "
        "START:STOP (from 0, without STOP), or @FILE with labels, a mask or PLINK's FID IID lines.",
    ),
    click.option(
        "--drop", metavar="SEL", multiple=True, help="Cut these away. They may hold anything."
    ),
    click.option("--pseudo", is_flag=True, help="Use the pseudo-inverse of a singular matrix."),
    click.option("--rank", type=int, metavar="K", help="The same, from the K largest eigenvalues."),
    click.option(
        "--clip-eigenvalues",
        type=float,
        metavar="X",
        help="Raise the eigenvalues of the correlations to at least X, as after pairwise deletion.",
    ),
    click.option(
        "--constraints",
        metavar="FILE|sum",
        help="For a precision matrix: condition on C x = 0. FILE has C; sum is a row of ones.",
    ),
    click.option(
        "--samples",
        type=int,
        metavar="N",
        help="Apply Hartlap's factor, for a covariance that was estimated from N draws.",
    ),
    click.option(
        "--method",
        type=click.Choice(METHODS),
        default="auto",
        metavar="NAME",
        help=f"One of {', '.join(METHODS)}. auto, the default, chooses by the structure. ibmi "
        "is the paper's Algorithm 1, which gives only whole inverses.",
    ),
    click.option(
        "--tol",
        type=_Tolerance(),
        metavar="FLOAT|input",
        default=1e-8,
        show_default=True,
        help="The residual asked for. With input, only what the input's rounding leaves.",
    ),
    kernel_options,
    click.option("--memory-limit", metavar="SIZE", help="Such as 512MB. Stream what does not fit."),
    cluster_options,
    json_option,
    quiet_option,
    click.option("-v", "--verbose", is_flag=True, help="Log each attempt, and why it was left."),
)


def _choice(text: str) -> "str | Listed":
    if not text.startswith("@"):
        return text
    from ibmi_cli.files.rows import read_choice  # few calls need it, and it takes a while to load

    return read_choice(text[1:])


class Call(NamedTuple):
    """The shared flags. `solver` has those that are keywords of `Options`."""

    source: str | None
    output: str | None
    key: str | None
    input_layout: Layout | None
    keep: tuple[str, ...]
    drop: tuple[str, ...]
    constraints: str | None
    memory_limit: str | None
    workers: int | None
    scheduler: str | None
    as_json: bool
    quiet: bool
    verbose: bool
    kernel: dict[str, Any]
    solver: dict[str, Any]

    @classmethod
    def of(cls, argument: str, **flags: Any) -> "Call":
        """`argument` is what the command's help calls the matrix."""
        kernel = {name: flags.pop(name) for name in NAMES}
        own = {name: flags.pop(name) for name in cls._fields if name in flags}
        call = cls(**own, kernel=kernel, solver=flags)
        named = [name for name, value in kernel.items() if value is not None and value is not False]
        if call.source is not None and named:
            flag = f"--{named[0].replace('_', '-')}"
            raise click.UsageError(
                f"{flag} describes a kernel. Give either {argument} or a kernel."
            )
        if call.source is None and (not named or call.key is not None or call.input_layout):
            raise click.UsageError(
                f"Give a matrix file {argument}, or --kernel and the flags that go with it."
            )
        if call.output is None and not call.as_json:
            raise click.UsageError("Missing option '-o' / '--output'. Give it, or --json, or both.")
        return call

    @property
    def is_clustered(self) -> bool:
        return self.workers is not None or self.scheduler is not None

    def inputs(self, *others: str) -> list[str]:
        """The files that it names, which no output may replace."""
        named = [self.source, self.kernel["points"], self._constraints_file, *others]
        named += [each[1:] for each in self.keep + self.drop if each.startswith("@")]
        if named.count("-") > 1:
            raise click.UsageError("Only one file can come from standard input. Name the others.")
        return [path for path in named if path is not None]

    @property
    def _constraints_file(self) -> str | None:
        return None if self.constraints == "sum" else self.constraints

    def options(self, console: Console) -> "Options":
        """Until the matrix is read, constraints are only a mark, so that clashes show at once."""
        import numpy as np

        from ibmi_cli.options import Options

        mark = None if self.constraints is None else np.empty((0, 0))
        return Options.given(progress=console.progress, constraints=mark, **self.solver)

    def read(self, console: Console, stack: ExitStack, stacks: bool = False) -> "Input":
        """The rows that are kept. `stack` holds the limit on memory."""
        from ibmi_cli.files import read, tiles
        from ibmi_cli.matrices.inputs import Input
        from ibmi_cli.matrices.selection import chosen

        if self.memory_limit is not None:
            stack.enter_context(tiles.within(self.memory_limit))
        choices = [[*map(_choice, flag)] for flag in (self.keep, self.drop)]
        if self.source is None:
            given = Input(kernel_matrix(console, **self.kernel))
        else:
            stream: read.Streaming = "always" if self.is_clustered else "if large"
            stacks = stacks and not self.is_clustered
            given = read.read_matrix(self.source, self.key, stream, self.input_layout, stacks)
        given = chosen(given, *choices)
        console.say(*given.notes)
        console.warn(*given.warnings)
        return given

    def constrained(self, options: "Options", given: "Input", console: Console) -> "Options":
        from dataclasses import replace

        import numpy as np

        if self.constraints is None:
            return options
        if self._constraints_file is None:
            return replace(options, constraints=np.ones((1, given.uncut.size)))
        from ibmi_cli.files.vectors import read_constraints

        C = self.accepted(read_constraints(self._constraints_file, given), console)
        return replace(options, constraints=C.values.T)

    def accepted(self, vectors: "Vectors", console: Console) -> "Vectors":
        """Tell how they were read. Their file may lead to others, which are inputs too."""
        from ibmi_cli.files.atomic import check_destination

        console.say(*filter(None, [vectors.note]))
        console.warn(*vectors.warnings)
        if self.output is not None:
            check_destination(self.output, inputs=vectors.files)
        return vectors

    @contextmanager
    def placed(self, given: "Input", options: "Options", console: Console) -> Iterator["Input"]:
        """Where the work is done: on a cluster, in memory, or streamed."""
        from ibmi_cli.files.read import loaded_if_it_fits
        from ibmi_cli.solver.solve import require_possible

        if not self.is_clustered:
            yield loaded_if_it_fits(given)
            return
        require_possible(given, options)  # before the workers start
        from ibmi_cli.cluster.session import connect

        with connect(self.workers, self.scheduler, console.say) as client:  # Dask may be missing
            from ibmi_cli.cluster.inversion import on_cluster

            with on_cluster(given, client, options) as distributed:
                yield distributed

    def tell(self, report: dict[str, Any], console: Console, *last: str) -> None:
        """A job's report, in a line and perhaps as JSON."""
        import numpy as np

        console.say(*report.pop("notes"))
        console.warn(*report["warnings"])
        if report["sampled"]:
            from ibmi_cli.matrices.kernels import SAMPLING

            console.say(SAMPLING)
        sweeps = f", {report['iterations']} iterations" if report["iterations"] else ""
        residual, condition = np.asarray(report["residual"]), np.asarray(report["condition"])
        many, at_most = (f"{residual.size} matrices of ", "at most ") if residual.ndim else ("", "")
        console.say(
            f"{'Verified' if self.output is None else f'Wrote {self.output}'}: {many}order "
            f"{report['size']}, {report['method']}{sweeps}, {report['seconds']:.2f} s, "
            f"{'sampled ' * report['sampled']}residual {at_most}{residual.max():.1e}, condition "
            f"{at_most}{condition.max():.1e}",
            *last,
        )
        if self.as_json:
            print_json(report | {"warnings": console.warnings})
