"""What users may rely on in every later release: the public interface, and the fits that they saved.

public_interface.txt is the released interface, and is never edited. public_interface_added.txt is all that
has been added since; `python -m tests.test_promises` writes it.
"""

import ast
import dataclasses
import inspect
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.main import get_command

import deepvar_pyro as dv
from deepvar_pyro.cli.app import app
from deepvar_pyro.families.registry import MODELS

HERE = Path(__file__).parent
SAVED = sorted(HERE.glob("fixtures/format_*/*.nc"))
RELEASED = HERE / "public_interface.txt"
ADDED = HERE / "public_interface_added.txt"


def signature(function):
    parameters = inspect.signature(function).parameters.values()
    return str(
        inspect.Signature([each.replace(annotation=each.empty) for each in parameters if each.name[0] != "_"])
    )


def members(cls):
    """The fields, properties and methods that this package defines, the inherited ones included."""
    ours = [base for base in cls.__mro__ if base.__module__.startswith("deepvar_pyro")]
    fields = [field.name for field in dataclasses.fields(cls)] if dataclasses.is_dataclass(cls) else []
    for name in sorted({*fields, *(name for base in ours for name in vars(base))}):
        if name[0] != "_":
            member = inspect.getattr_static(cls, name, None)
            is_method = inspect.isfunction(member) or isinstance(member, classmethod)
            yield name + (signature(getattr(cls, name)) if is_method else "")


def results():
    """One of each kind of result that has no name in `dv`, under the call that returns it."""
    fit = dv.load(HERE / "fixtures/format_1/deepvarwt_map.nc")
    calls = ["irf", "fevd", "historical_decomposition", "half_lives", "roots", "trend_cycle", "trend_slope"]
    for call in [*calls, "imputed", "volatility", "test_normality"]:
        yield call, getattr(fit, call)()
    data = dv.datasets.example()
    yield "backtest", dv.backtest(dv.RandomWalk(), data, 1, 1)
    yield "tune", dv.tune(dv.RandomWalk(), data, {"drift": [True]})


def interface_lines():
    for name in dv.__all__:
        value = getattr(dv, name)
        if inspect.ismodule(value):
            yield from (f"{name}.{each}{signature(getattr(value, each))}" for each in value.__all__)
            continue
        is_made_for_users = value in (dv.Fit, dv.Forecast)
        is_error = inspect.isclass(value) and issubclass(value, Exception)
        yield name if is_made_for_users or is_error else name + signature(value)
        if inspect.isclass(value):
            yield from (f"{name}.{member}" for member in members(value))
    for path in SAVED:
        own = set(members(type(dv.load(path)))) - set(members(dv.Fit))
        yield from (f"{path.stem} fit.{member}" for member in sorted(own))
    for call, result in results():
        yield from (f"{call} result.{member}" for member in members(type(result)))
    for name, command in get_command(app).commands.items():
        yield from sorted(f"deepvar {name} {flag}" for each in command.params for flag in each.opts)


@cache
def interface():
    return tuple(dict.fromkeys(interface_lines()))


def additions():
    released = set(RELEASED.read_text().splitlines())
    return [line for line in interface() if line not in released]


def by_name(lines):
    return {name: bracket + rest for name, bracket, rest in (line.partition("(") for line in lines)}


def parameters(text):
    """The names that can be given by position, and every name's default as text; None if it has none."""
    arguments = ast.parse(f"def f{text}: ...").body[0].args
    positional = [each.arg for each in arguments.args]
    padding = [None] * (len(positional) - len(arguments.defaults))
    names = positional + [each.arg for each in arguments.kwonlyargs]
    defaults = [each and ast.unparse(each) for each in padding + arguments.defaults + arguments.kw_defaults]
    return positional, dict(zip(names, defaults, strict=True))


def accepts_every_call(old, new):
    """Whether each call that suited the old signature means the same under the new one."""
    if not (old and new):
        return old == new
    old_positions, old_defaults = parameters(old)
    new_positions, new_defaults = parameters(new)
    return (
        new_positions[: len(old_positions)] == old_positions
        and all(name in new_defaults for name in old_defaults)
        and all(default in (None, new_defaults[name]) for name, default in old_defaults.items())
        and all(default is not None for name, default in new_defaults.items() if name not in old_defaults)
    )


@pytest.mark.parametrize(
    ("new", "compatible"),
    [
        ("(a, b=1, *, c=2, d=None)", True),
        ("(a=0, b=1, c=2)", True),
        ("(a, b=1)", False),
        ("(a, b=1, *, c=3)", False),
        ("(a, *, b=1, c=2)", False),
        ("(a, d=0, b=1, *, c=2)", False),
        ("(a, b=1, *, c=2, d)", False),
        ("", False),
    ],
)
def test_only_optional_additions_count_as_compatible(new, compatible):
    assert accepts_every_call("(a, b=1, *, c=2)", new) is compatible


def test_the_released_interface_still_works():
    now = by_name(interface())
    released = by_name(RELEASED.read_text().splitlines())
    # A member of some families' fits may since have become one of every fit.
    for name in released.keys() - now.keys():
        if (shared := f"Fit.{name.partition(' fit.')[2]}") in now:
            now[name] = now[shared]
    assert [name for name in released if name not in now] == []
    assert [name for name, old in released.items() if not accepts_every_call(old, now[name])] == []


def test_additions_to_the_interface_are_recorded():
    assert additions() == ADDED.read_text().splitlines()


@pytest.mark.parametrize("path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_fit_saved_by_an_earlier_release_opens_whole(path):
    fit, expected = dv.load(path), pd.read_csv(path.with_suffix(".csv"))
    table = fit.forecast(3, draws=50).to_frame()
    assert table["time"].astype(str).tolist() == expected["time"].tolist()
    if (redrawn := HERE / "fixtures/redrawn" / f"{path.parent.name}-{path.stem}.csv").exists():
        # Its random numbers have changed. The file has the median and 80% interval of 20,000 paths, as
        # release 0.2.0 drew them.
        released = pd.read_csv(redrawn)
        errors = fit.forecast(3, draws=10_000).to_frame(0.8)[released.columns] - released
        assert (errors.abs().max(axis=1) < 0.04 * (released["upper"] - released["lower"])).all()
    else:
        np.testing.assert_allclose(table.iloc[:, 2:], expected.iloc[:, 2:], rtol=1e-5, atol=1e-6)
    assert fit.summary()["mean"].notna().all()


def test_every_model_has_a_saved_fit():
    models = {type(dv.load(path).model).__name__ for path in SAVED}
    assert models == {*MODELS, "OwnModel"}


if __name__ == "__main__":
    ADDED.write_text("".join(f"{line}\n" for line in additions()))
