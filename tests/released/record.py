"""Record what a release offers and stores, for the tests of every later one.

    python tests/released/record.py CHECKOUT FOLDER

CHECKOUT is the released commit. FOLDER gets its interface, its examples and files that it wrote.
Its `configs/` must be there already, and `results/` may hold a run at full size.
What is recorded is never edited.
"""

import inspect
import json
import re
import shutil
import sys
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from click.testing import CliRunner

RELEASES = sorted(Path(__file__).parent.glob("*.*.*/"))

# What the release at hand writes. A new format or layout is added here before it is recorded.
EXTENSIONS = "npy npz mtx mat h5 hdf5 xlsx csv tsv txt zarr fits rds parquet"
LAYOUTS = {"long": "csv tsv txt", "triplets": "csv tsv txt giv"}
MATRIX = np.array([[4.0, 1.0, 0.5], [1.0, 3.0, 0.25], [0.5, 0.25, 2.0]])
COLUMNS, ROWS = ["=σ₈", "Ω, m", "7"], ["first row", "b", 'c "3"']

# The attributes that the docs describe. Methods are found from the classes.
_ATTRIBUTES = {
    "Result": "inverse history method size converged iterations residual condition logdet seconds",
    "Factor": "logdet method size rank residual condition sampled seconds warnings tol",
    "KernelMatrix": "size dense",
    "GaussianProcess": "kernel length_scale variance noise lonlat warnings",
}


def ibmi(*arguments):
    from ibmi_cli.cli import main

    result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def interface():
    """One line for each thing that a program may rely on. Writes into the working folder."""
    return sorted({*_python(), *_commands(), *_outputs()})


def _python():
    import ibmi_cli
    from ibmi_cli.baselines import BASELINES
    from ibmi_cli.matrices.fields import gmrf_precision

    yield from (f"name {name}" for name in ibmi_cli.__all__)
    kernel = ibmi_cli.KernelMatrix([0.0, 1.0])
    model = ibmi_cli.GaussianProcess(length_scale=1, noise=1).fit([0, 1], [0, 1])
    for each in (ibmi_cli.invert(kernel), ibmi_cli.factorize(kernel), kernel, model):
        kind = type(each)
        members = {*_ATTRIBUTES[kind.__name__].split(), *getattr(kind, "__match_args__", ())}
        members |= set() if each is kernel else set(vars(kind))
        for name in (name for name in members if not name.startswith("_") and hasattr(each, name)):
            yield f"member {kind.__name__}.{name}"
            if inspect.ismethod(method := getattr(each, name)):
                yield from _arguments(f"{kind.__name__}.{name}", method)
    yield from (f"member predict().{name} {i}" for i, name in enumerate(model.predict()._fields))
    for name in ("invert", "factorize", "KernelMatrix", "GaussianProcess", "read", "write"):
        yield from _arguments(name, getattr(ibmi_cli, name))
    yield from (f"baseline {name}" for name in BASELINES)
    yield from _arguments("gmrf_precision", gmrf_precision)
    for name in (name for name in ibmi_cli.__all__ if name.endswith("Error")):
        yield from (f"base {name} {base.__name__}" for base in getattr(ibmi_cli, name).__mro__)


def _arguments(name, function):
    for i, each in enumerate(inspect.signature(function).parameters.values()):
        default = "required" if each.default is each.empty else repr(each.default)
        yield f"argument {name} {each.name} {default}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"position {name} {each.name} {i}"


def _commands():
    from ibmi_cli.cli import main

    commands = {name: main.get_command(None, name) for name in main.list_commands(None)}
    for name, command in ({"ibmi": main} | commands).items():
        for each in command.params:
            info = each.to_info_dict()
            if info["param_type_name"] == "argument":
                yield f"operand {name} {each.nargs}"
                continue
            takes = "nothing" if each.is_flag else info["type"]["name"]
            default = info["default"] if isinstance(info["default"], str | float) else None
            yield from (f"flag {name} {flag} {takes} {default}" for flag in each.opts)
            choices = info["type"].get("choices", ())
            yield from (f"choice {name} {each.opts[-1]} {choice}" for choice in choices)


def _outputs():
    def keys(record, start):
        for key, value in record.items():
            yield f"{start} {key} {type(value).__name__}"
            yield from keys(value, f"{start} {key}") if isinstance(value, dict) else ()

    np.save("a.npy", np.eye(8) + 0.1)
    np.save("b.npy", np.ones(8))
    Path("t.csv").write_text("x,y\n0,1\n1,3\n2,2\n")
    model = "t.csv --x x --y y --length-scale 1 --noise 0.1 --loo -o gp.csv"
    for call in (
        "invert a.npy -o h.npy",
        "invert a.npy -o h.npy --method ibmi",
        "invert a.npy -o h.npy --only diagonal",
        "invert a.npy -o h.npy --pseudo",
        "solve a.npy b.npy",
        "diagnose a.npy",
        f"gp {model}",
    ):
        yield from keys(json.loads(ibmi(*call.split(), "--json")), f"json {call}:")
    yield from (f"column gp.csv {name}" for name in pd.read_csv("gp.csv"))


def examples(checkout):
    """The blocks of code of each page that has some."""
    pages = [checkout / "README.md", *sorted(checkout.glob("docs/**/*.md"))]
    block = re.compile(r"```(sh|python|yaml)\n(.*?)```", re.S)
    return {page.name: code for page in pages if (code := block.findall(page.read_text("utf-8")))}


def _record(checkout, folder):
    (folder / "examples.json").write_text(json.dumps(examples(checkout), indent=1) + "\n")
    (folder / "matrices").mkdir()
    with TemporaryDirectory() as scratch, chdir(scratch):
        (folder / "interface.txt").write_text("\n".join([*interface(), ""]))
        np.savez("in.npz", A=MATRIX, labels=COLUMNS, row_labels=ROWS)
        for extension in EXTENSIONS.split():
            ibmi("invert", "in.npz", "-o", folder / f"matrices/labelled.{extension}")
        for layout, extensions in LAYOUTS.items():
            for extension in extensions.split():
                output = folder / f"matrices/{layout}.{extension}"
                ibmi("invert", "in.npz", "--layout", layout, "-o", output)
        ibmi("run", folder / "configs/every_key.yaml")
        if (folder / "results").is_dir():
            shutil.copytree(folder / "results", "results", dirs_exist_ok=True)
        ibmi("report")
        shutil.rmtree("results/every_key/.resume")
        Path("results/report.html").unlink()  # large, and made of the rest
        shutil.copytree("results", folder / "results", dirs_exist_ok=True)


if __name__ == "__main__":
    checkout, folder = (Path(name).resolve() for name in sys.argv[1:])
    sys.path.insert(0, str(checkout))
    _record(checkout, folder)
