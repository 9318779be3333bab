import re
import sys
from pathlib import Path
from types import ModuleType

import numpy as np
import yaml

import ibmi_cli
from ibmi_cli import __version__
from ibmi_cli.cli import main
from ibmi_cli.files import formats
from ibmi_cli.files.contents import Contents

ROOT = Path(__file__).parents[2]
PAGES = {
    path: path.read_text(encoding="utf-8")
    for path in [*map(ROOT.joinpath, ["README.md", "CONTRIBUTING.md"]), *ROOT.glob("docs/**/*.md")]
}


def test_every_flag_is_documented():
    text = "".join(PAGES.values())
    commands = [main.get_command(None, name) for name in main.list_commands(None)]
    flags = {flag for each in commands for option in each.params for flag in option.opts}
    assert not {flag for flag in flags if flag.startswith("--") and flag not in text}


def test_every_public_name_is_in_the_reference():
    listed = re.findall(r":: ibmi_cli\.(\w+)", PAGES[ROOT / "docs/api.md"])
    assert sorted(listed) == sorted(set(ibmi_cli.__all__) - {"__version__"})


def test_links_lead_somewhere():
    for path, text in PAGES.items():
        for name, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (path.parent / name).resolve() if name else path
            assert target.exists(), f"{path.name} links to {name}"
            if anchor:
                headings = re.findall(r"^#+ (.*)", PAGES[target], re.M)
                assert anchor in {
                    re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings
                }


def test_the_architecture_page_names_files_that_exist():
    names = re.findall(r"`([\w/]+(?:\.py|/))`", PAGES[ROOT / "docs/architecture.md"])
    assert len(names) > 40
    assert not [
        name for name in names if not any(ROOT.glob(f"ibmi_cli/**/{name}")) and name != "ibmi_cli/"
    ]


def test_the_citation_is_of_this_version():
    assert yaml.safe_load((ROOT / "CITATION.cff").read_bytes())["version"] == __version__


def test_the_method_and_the_format_of_the_contributors_page_work(ibmi, here, monkeypatch):
    method, row, format = re.findall(r"```python\n(.*?)```", PAGES[ROOT / "CONTRIBUTING.md"], re.S)
    for name, code in (("methods.diagonal", method), ("files.formats.square", format)):
        monkeypatch.setitem(sys.modules, f"ibmi_cli.{name}", module := ModuleType(name))
        exec(code, vars(module))
    monkeypatch.setattr("ibmi_cli.methods.dispatch.FAST_METHODS", ["diagonal"])
    (square,) = eval(f"[{row}]", vars(formats))
    monkeypatch.setattr(formats, "FORMATS", (square, *formats.FORMATS))
    square.get("write")(here / "a.sq", Contents(np.diag([2.0, 4.0])), "matrix")
    assert "order 2, diagonal," in ibmi("invert", "a.sq", "-o", "h.npy").stderr
    assert np.load("h.npy").tolist() == [[0.5, 0], [0, 0.25]]
