"""`ibmi run`: experiments from YAML configs."""

from contextlib import ExitStack
from pathlib import Path

import click

from ibmi_cli.cli.console import Console, cluster_options, quiet_option
from ibmi_cli.errors import InputError


@click.command("run")
@click.argument("configs", metavar="CONFIG...", nargs=-1, required=True)
@click.option("--quick", is_flag=True, help="Shrink every case. Never overwrites full results.")
@click.option(
    "--set",
    "overrides",
    metavar="KEY=VALUE",
    multiple=True,
    help="Give a key this value, or list of values, in every case. May be repeated.",
)
@click.option(
    "--output-dir",
    metavar="DIR",
    type=click.Path(path_type=Path),
    help="Write to DIR/NAME/.  [default: results, or results/quick with --quick]",
)
@click.option("--force", is_flag=True, help="Start again, without the rows of an earlier run.")
@cluster_options
@quiet_option
def command(
    configs: tuple[str, ...],
    quick: bool,
    overrides: tuple[str, ...],
    output_dir: Path | None,
    force: bool,
    workers: int | None,
    scheduler: str | None,
    quiet: bool,
) -> None:
    """Run experiments: the paper's, or your own.

    CONFIG is a YAML file, or one of cpu_time, iterations_vs_error, convergence_bound,
    convergence_rate, overlap_sweep, hyperparameters, initial_guess, red_black, first_approximation
    and method_comparison. A run that was stopped goes on when the command is repeated.

    \b
    Examples:
      ibmi run overlap_sweep --quick
      ibmi run overlap_sweep --set size=1024 --set overlap=0,5%,10%
      ibmi run mine.yaml --workers 4 --output-dir trial
    """
    from ibmi_cli.experiments import config, report, runner, tables
    from ibmi_cli.experiments.folder import check_folder, locked

    root = output_dir or Path("results/quick" if quick else "results")
    folders: dict[Path, config.Experiment] = {}
    for name in dict.fromkeys(configs):
        experiment = config.load(name, quick=quick, overrides=overrides)
        folder = root / experiment.name
        if folders.setdefault(folder, experiment) != experiment:
            raise InputError(f"Two configs would both write to {folder}. Rename one of them.")
        check_folder(experiment, folder)

    with ExitStack() as stack:
        for folder in folders:
            stack.enter_context(locked(folder))
        client = None
        if workers is not None or scheduler is not None:
            from ibmi_cli.cluster.session import connect

            client = stack.enter_context(connect(workers, scheduler))
        for folder, experiment in folders.items():
            with Console(quiet) as console:
                console.say(f"Running {experiment.name}. Cases: {len(experiment.cases)}")
                results, resumed = runner.run(
                    experiment, folder, force=force, client=client, watch=console.progress
                )
            if not quiet:
                for layout in tables.layouts(results).values() or [tables.overview(results)]:
                    click.echo(tables.as_text(layout) + "\n")
            for problem in report.problems(results):
                console.warn(problem)
            if resumed:
                console.say(f"Rows from an earlier run: {resumed}. --force measures them again.")
            console.say(f"Wrote {folder}")
