"""Only `cli/` spells flags. Elsewhere a message names an option through `spelling.py`."""

import ast
import re
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

import ibmi_cli
from ibmi_cli import GaussianProcess, InputError
from ibmi_cli.cli import main
from ibmi_cli.cli.flags import flag
from ibmi_cli.linalg.threads import each
from ibmi_cli.spelling import option

PACKAGE = Path(ibmi_cli.__file__).parent
MODULES = {
    path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(PACKAGE.rglob("*.py"))
}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
LITERAL = {
    ("cluster/waiting.py", "--memory-limit"),  # of `dask worker`
    ("experiments/claims/verdicts.py", "--quick"),  # stored with the results, and compared
}


def messages(module):
    docstrings = {node.value for node in ast.walk(module) if isinstance(node, ast.Expr)}
    constants = (node for node in ast.walk(module) if isinstance(node, ast.Constant))
    return [c.value for c in constants if isinstance(c.value, str) and c not in docstrings]


def names_spelled(module):
    for call in (node for node in ast.walk(module) if isinstance(node, ast.Call)):
        function = ast.unparse(call.func).removeprefix("spelling.")
        if function == "option" and isinstance(call.args[0], ast.Constant):
            yield call.args[0].value
        elif function == "options":
            yield from (keyword.arg for keyword in call.keywords if keyword.arg)


def test_no_flag_is_spelled_outside_the_command_line():
    found = {
        (path, spelled)
        for path, module in MODULES.items()
        if not path.startswith("cli/")
        for spelled in FLAG.findall("\n".join(messages(module)))
    }
    assert found == LITERAL


def test_every_option_that_is_named_has_a_flag():
    commands = [main.get_command(None, name) for name in main.list_commands(None)]
    real = {spelled for command in commands for each in command.params for spelled in each.opts}
    names = {name for module in MODULES.values() for name in names_spelled(module)}
    assert {"key", "optimize"} <= names
    assert not {name for name in names if not set(FLAG.findall(flag(name, None))) <= real}


def test_python_is_told_keywords():
    with pytest.raises(InputError, match=r"^Give length_scale and noise, .* optimize=True\.$"):
        GaussianProcess("rbf").fit([0.0, 1.0], [1.0, 2.0])


def test_threads_spell_as_their_caller_does(flags):
    with threadpool_limits(2):
        assert each(option, ["key", "y_error"]) == ["--key", "--y-error"]
