import re
import shlex
from pathlib import Path

import numpy as np

from ibmi_cli.cli import main

ROOT = Path(__file__).parents[2]
PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def test_the_examples_of_the_usage_page_run(ibmi, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, code in re.findall(r"```(\w+)\n(.*?)```", PAGES[ROOT / "docs/usage.md"], re.S):
        if language == "python":
            exec(code, names)
        else:
            for line in code.splitlines():
                assert ibmi(*shlex.split(line)[1:]).exit_code == 0
    np.testing.assert_allclose(names["A"] @ names["x"], 1, atol=1e-6)
    blocks = np.load("rows.npy").reshape(60, 60, 60)
    np.testing.assert_allclose(np.einsum("kii->ki", blocks).ravel(), np.loadtxt("variances.txt"))


def test_every_flag_is_documented():
    text = "".join(PAGES.values())
    commands = [main.get_command(None, name) for name in main.list_commands(None)]
    flags = {flag for each in commands for option in each.params for flag in option.opts}
    assert not {flag for flag in flags if flag.startswith("--") and flag not in text}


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
