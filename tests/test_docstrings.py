"""`help()` describes the whole public interface, and its examples run.

`python -m tests.test_docstrings` lists what is lacking.
"""

import doctest
import inspect

import numpy as np
import pandas as pd
import pytest

import deepvar_pyro as dv
from scripts import reference

PUBLIC = reference.documented()
WITH_EXAMPLES = [name for name, value in PUBLIC.items() if ">>>" in (value.__doc__ or "")]


def described(value, heading):
    return [
        name
        for names, _, text in reference.entries(reference.sections(value).get(heading, ""))
        for name in names
        if text
    ]


def gaps(value):
    """What a docstring lacks, or has and the signature has not."""
    sections = reference.sections(value)
    if not sections[""] or (inspect.isclass(value) and sections[""].startswith(f"{value.__name__}(")):
        yield "no docstring"
    names = [each.name for each in reference.arguments(value)]
    given = described(value, "Parameters")
    yield from (f"parameter {name}" for name in names if name not in given)
    yield from (f"unknown parameter {name}" for name in given if name not in names)
    yield from (
        f"attribute {name}" for name in reference.fields(value) if name not in described(value, "Attributes")
    )
    is_call = inspect.isfunction(value) or inspect.ismethod(value)
    if is_call and value.__annotations__.get("return") is not None and "Returns" not in sections:
        yield "Returns"


def test_gaps_are_found():
    def function(a, b, *, c=1) -> int:
        """Does something.

        Parameters
        ----------
        a, d : int
            The first.
        b : int
        """

    assert list(gaps(function)) == ["parameter b", "parameter c", "unknown parameter d", "Returns"]


def test_docstrings_and_signatures_agree():
    found = {name: list(gaps(value)) for name, value in PUBLIC.items()}
    assert {name: lacking for name, lacking in found.items() if lacking} == {}


@pytest.mark.filterwarnings("ignore::deepvar_pyro.FitWarning")
@pytest.mark.parametrize("name", WITH_EXAMPLES)
def test_examples_give_what_they_show(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {"dv": dv, "np": np, "pd": pd} | {each: getattr(dv, each) for each in dv.__all__}
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(PUBLIC[name]), names, name, None, None)
    runner = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS)
    assert runner.run(example).failed == 0


if __name__ == "__main__":
    for name, value in PUBLIC.items():
        if lacking := list(gaps(value)):
            print(f"{name}: {', '.join(lacking)}")
