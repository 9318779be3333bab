"""Every example of the manual runs, page by page in an empty folder, and prints what it shows.

    python   is run, in one namespace for the page
    sh       is run by the shell, a line at a time. A line that ends in `# fails` must exit 1
    yaml     is saved under the name in its first line
    text     right after one of those, is some of the lines that it prints. They may end in ` ...`

A line or a block is left out if its comment says `needs a cluster` or `long:`. Lines that start
with `make` or `pip` are left to `.ci/run`.
"""

import io
import os
import re
import subprocess
import sys
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
BLOCK = re.compile(r"^(```\n\n)?```(\w+)\n(.*?)(?=^```$)", re.S | re.M)
LEFT_OUT = re.compile(r"# (needs a cluster|long: )")
NUMBER = re.compile(r"(\d\.?\d*e[-+]\d+|\d+\.\d+(?= s\b))|(-?\d+\.?\d*)")


def blocks(page):
    for follows, language, code in BLOCK.findall(page.read_text("utf-8")):
        if not LEFT_OUT.match(code) and (language != "text" or follows):
            yield language, code


def commands(code):
    return [line for line in code.splitlines() if not LEFT_OUT.search(line)]


def shell(line):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    env = os.environ | {"PATH": path, "PYTHONIOENCODING": "utf-8"}
    done = subprocess.run(line, shell=True, capture_output=True, encoding="utf-8", env=env)
    assert done.returncode == line.endswith("# fails"), (line, done.stderr)
    return done.stdout + done.stderr


def parsed(line):
    """Its words, and its numbers but for times and those with an exponent, which vary."""
    numbers = [float(steady) for _, steady in NUMBER.findall(line) if steady]
    return NUMBER.sub("#", line).split(), numbers


def assert_shows(shown, printed):
    lines = list(map(parsed, printed.splitlines()))
    for line in filter(None, shown.splitlines()):
        words, numbers = parsed(line.removesuffix(" ..."))
        starts = [(w[: len(words)], n[: len(numbers)]) for w, n in lines]
        found = starts if line.endswith(" ...") else lines
        assert (words, pytest.approx(numbers, rel=0.01)) in found, f"{line}\nis not in\n{printed}"


@pytest.mark.slow
@pytest.mark.parametrize("page", [p for p in PAGES if any(blocks(p))], ids=lambda p: p.stem)
def test_the_examples_run_and_print_what_the_page_shows(page, here):
    (here / "configs").symlink_to(ROOT / "configs")
    names, printed = {}, ""
    for language, code in blocks(page):
        if language == "python":
            with redirect_stdout(io.StringIO()) as output:
                exec(code, names)
            printed = output.getvalue()
        elif language == "sh":
            lines = (line for line in commands(code) if not line.startswith(("make ", "pip ")))
            printed = "".join(map(shell, lines))
        elif language == "yaml":
            Path(code.split()[1]).write_text(code, "utf-8")
        else:
            assert language == "text"
            assert_shows(code, printed)


def test_ci_runs_the_commands_that_make_and_install():
    script, makefile = ((ROOT / name).read_text("utf-8") for name in (".ci/run", "Makefile"))
    targets = " ".join(re.findall(r"\bmake (.*)", script)).split()
    shown = "".join(code for page in PAGES for kind, code in blocks(page) if kind == "sh")
    lines = [line.split() for line in commands(shown)]
    made = {words[1] for words in lines if words[0] == "make"}
    assert {"demo", "test"} <= made <= set(targets)
    assert all(f"build/plain {words[2]}" in makefile for words in lines if words[0] == "pip")


@pytest.mark.slow
def test_the_picture_of_the_method_is_what_its_script_draws(here):
    """Seen from afar, as each version of matplotlib sets the text a little differently."""
    subprocess.run([sys.executable, ROOT / "docs/draw_method.py", "method.png"], check=True)
    new, kept = (np.asarray(Image.open(f / "method.png").reduce(32)) for f in (here, ROOT / "docs"))
    assert np.abs(new / 255 - kept / 255).mean() < 0.02
