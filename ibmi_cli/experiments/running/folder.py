"""Who may write in a results folder: one run at a time, and only over what a run wrote."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from ibmi_cli.errors import FileError
from ibmi_cli.experiments.config.loading import Experiment
from ibmi_cli.experiments.results import Results, not_ours, output_paths
from ibmi_cli.spelling import option


def check_folder(experiment: Experiment, folder: Path) -> list[Path]:
    """Refuse to write over anybody else's file. Returns the files of an earlier run."""
    earlier = []
    if os.path.lexists(folder / "run.json"):
        results = Results.read(folder)
        if not results.run["quick"] and experiment.quick:
            raise FileError(
                f"{folder} holds full results, which {option('quick')} never overwrites. "
                f"Choose another {option('output_dir')}."
            )
        earlier = [path for path in results.outputs() if path.is_file() and not path.is_symlink()]
    config = experiment.config
    for path in output_paths(folder, experiment.grids, config.figures, config.tables):
        if os.path.lexists(path) and path not in earlier:
            raise not_ours(path, f"choose another {option('output_dir')}")
    return earlier


@contextmanager
def cleared(experiment: Experiment, folder: Path) -> Iterator[None]:
    """Delete the files of an earlier run. Those made in the block are no less private."""
    earlier = check_folder(experiment, folder)
    mask = usual = os.umask(0o077)
    try:
        for path in earlier:
            mask |= ~path.stat().st_mode & 0o066
            path.unlink()
        os.umask(mask)
        yield
    finally:
        os.umask(usual)


def private(folder: Path) -> Path:
    """For the journal and the lock. Never committed: a clone must measure for itself."""
    home = folder / ".resume"
    home.mkdir(parents=True, exist_ok=True)
    if not os.path.lexists(home / ".gitignore"):
        (home / ".gitignore").write_text("*\n")
    return home


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """The system holds the lock, and drops it however the process ends."""
    with ExitStack() as stack:
        try:
            stack.enter_context(FileLock(private(folder) / "lock", timeout=0))
        except Timeout:
            raise FileError(
                f"Another `ibmi run` is writing to {folder}. Wait for it, or choose another "
                f"{option('output_dir')}."
            ) from None
        except NotImplementedError:
            pass  # this file system has no locks
        except OSError as error:
            raise FileError(
                f"Cannot write in {folder}: {error.strerror}. Choose another "
                f"{option('output_dir')}."
            ) from None
        yield
