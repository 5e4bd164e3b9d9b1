"""What users may rely on in every later release: the public interface, and the fits that they saved."""

import inspect
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app

HERE = Path(__file__).parent
SAVED = sorted(HERE.glob("fixtures/format_*/*.nc"))


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(
        inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name[0] != "_"])
    )


def members(cls):
    """Those that this package defines, the inherited ones included."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("deepvar_pyro")]
    for name in sorted({name for base in ours for name in vars(base) if name[0] != "_"}):
        member = inspect.getattr_static(cls, name)
        yield name + (signature(member) if inspect.isfunction(member) else "")


def interface():
    for name in dv.__all__:
        value = getattr(dv, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{each}{signature(getattr(value, each))}" for each in value.__all__)
        elif inspect.isclass(value) and (issubclass(value, Exception) or value in (dv.Fit, dv.Forecast)):
            yield from [name, *(f"{name}.{member}" for member in members(value))]
        else:
            yield name + signature(value)
            if inspect.isclass(value):
                yield from (f"{name}.{member}" for member in members(value) if "(" in member)
    for path in SAVED:
        own = set(members(type(dv.load(path)))) - set(members(dv.Fit))
        yield from (f"{path.stem} fit.{member}" for member in sorted(own))
    for name, command in get_command(app).commands.items():
        yield f"deepvar {name} " + " ".join(sorted(flag for each in command.params for flag in each.opts))


def test_public_names_signatures_and_flags_are_as_recorded():
    """Add to the record when the interface grows. Nothing in it may be removed or changed in meaning."""
    assert list(interface()) == (HERE / "public_interface.txt").read_text().splitlines()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_fit_saved_by_an_earlier_release_opens_whole(path):
    fit, expected = dv.load(path), pd.read_csv(path.with_suffix(".csv"))
    table = fit.forecast(3, draws=50).to_frame()
    assert table["time"].astype(str).tolist() == expected["time"].tolist()
    np.testing.assert_allclose(table.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-5, atol=1e-6)
    assert fit.summary()["mean"].notna().all()


def test_every_model_has_a_saved_fit():
    models = {type(dv.load(path).model).__name__ for path in SAVED}
    assert models == {"DeepVARwT", "DeepVAR", "VAR", "MinnesotaVAR", "RandomWalk"}
