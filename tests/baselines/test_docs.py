import re
from pathlib import Path

from ibmi_cli.baselines import BASELINES

PAGE = (Path(__file__).parents[2] / "docs" / "baselines.md").read_text(encoding="utf-8")


def test_the_example_prints_what_the_page_shows(capsys):
    code, shown = re.findall(r"```\w+\n(.*?)```", PAGE, re.DOTALL)
    exec(code, {})
    assert capsys.readouterr().out == shown


def test_the_table_lists_every_method_with_its_targets():
    rows = re.findall(r"^\| `([\w-]+)` \| (.*?) \|", PAGE, re.MULTILINE)
    listed = {name: set(targets.split(", ")) for name, targets in rows}
    assert listed == {name: baseline.targets for name, baseline in BASELINES.items()}
