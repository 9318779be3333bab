"""The public names explain themselves, and their examples are true."""

import doctest
import inspect
import re
import typing

import pytest

import ibmi_cli
from ibmi_cli import Factor, GaussianProcess, Result, factorize, invert
from tests.support import kernel

METHODS = [
    member
    for kind in (Factor, GaussianProcess)
    for name, member in vars(kind).items()
    if inspect.isfunction(member) and not name.startswith("_")
]
NAMES = [getattr(ibmi_cli, name) for name in ibmi_cli.__all__ if not name.endswith("Error")]


@pytest.mark.slow
@pytest.mark.parametrize("public", [*NAMES, *METHODS, ibmi_cli.IBMIError], ids=lambda x: x.__name__)
def test_the_example_runs_and_prints_what_it_shows(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, None)
    failed, attempted = doctest.DocTestRunner(verbose=False).run(test)
    assert attempted and not failed


@pytest.mark.parametrize("public", [*NAMES, *METHODS], ids=lambda x: x.__name__)
def test_every_parameter_is_explained_and_has_a_real_type(public):
    explained = set(re.findall(r"^ +(\w+): ", public.__doc__, re.M))
    parameters = set(inspect.signature(public).parameters) - {"self"}
    assert {name for name in parameters if not name.startswith("_")} <= explained
    hints = typing.get_type_hints(public.__init__ if inspect.isclass(public) else public)
    assert typing.Any not in hints.values()


def test_the_overloads_of_invert_take_its_keywords():
    hints = typing.get_type_hints(invert)
    own = {name: hints[name] for name in hints.keys() - {"A", "client", "return"}}
    assert typing.get_type_hints(ibmi_cli.api._Keywords) == own


def test_a_repr_is_one_short_line_that_tells_the_outcome():
    A = kernel("exp", 700)
    assert re.fullmatch(
        r"<Result 700×700 by multilevel: residual \S+, condition 3\.\de\+02, \S+ s, warnings: 0>",
        repr(invert(A)),
    )
    assert "<Factor 700×700 by multilevel (ranks: [1]): " in repr(factorize(A))
    assert "by ibmi (iterations: 1)" in repr(result := invert(A, blocks=2))
    assert isinstance(result, Result)
    assert repr(GaussianProcess()) == "GaussianProcess('matern32', variance=1)"
