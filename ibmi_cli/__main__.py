"""`ibmi` as a process of its own."""

import atexit
import gc


def run() -> None:
    # For a small file, searching SciPy's modules for garbage takes longer than the inversion:
    # again and again while they load, and once more at exit.
    gc.set_threshold(20_000)
    atexit.register(gc.freeze)
    from ibmi_cli import ulimit
    from ibmi_cli.cli import main

    ulimit.spare_addresses()
    main(prog_name="ibmi")


if __name__ == "__main__":
    run()
