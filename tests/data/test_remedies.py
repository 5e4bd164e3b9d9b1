"""Every option that a refusal or a warning of the reader offers works on the input that raised it."""

# ruff: noqa: E501 (each input is kept on one line)

import io
import re
import warnings
from pathlib import Path

import pandas as pd
import pytest

from deepvar_pyro import DataError, read_series

CASES = Path(__file__).parent / "cases"
MEAN = {"aggregate": "mean", "frequency": "monthly"}
_OFFER = re.compile(r'(?<!check that )\b(\w+)=(?:"([^"]*)"|(True))? \(--[^)]*\)( and )?')


def dated(dates, name="a"):
    return f"date,{name}\n" + "".join(f"{date},{row}.5\n" for row, date in enumerate(dates))


MONTHS = pd.period_range("2020-01", periods=24, freq="M")
DAYS = pd.date_range("2020-01-01", "2020-06-30").strftime("%Y-%m-%d")
QUARTERS = dated(pd.period_range("2020Q1", periods=8, freq="Q"), "b")
YEARS = "year,a,b\n2001,1.5,2.5\n2002,{},3.5\n2003,2.5,4.5\n2004,3.5,5.5\n"
# The input, its options, and the values that a user would give for options that the message only names.
INPUTS = {
    "a skipped month": (dated(MONTHS.delete(5)), {}, {}),
    "a skipped month at a stated frequency": (dated(MONTHS.delete(5)), {"frequency": "monthly"}, {}),
    "a month with no days": (dated(DAYS[~DAYS.str.startswith("2020-03")]), MEAN, {}),
    "a skip in one of two files": ([dated(MONTHS.delete(5)), dated(MONTHS, "b")], {}, {}),
    "a skipped row number": ("t,a\n" + "".join(f"{n},{n}.5\n" for n in range(1, 20) if n != 7), {}, {}),
    "a stray date": (dated(sorted([*MONTHS[::3].astype(str), *MONTHS[::3] + 24, MONTHS[1]], key=str)), {}, {}),
    "two frequencies": ([dated(MONTHS), QUARTERS], {}, {}),
    "days and quarters": ([dated(DAYS), QUARTERS], {}, {}),
    "no summary": (dated(DAYS), {"frequency": "monthly"}, {}),
    "no frequency for days": (dated(DAYS), {"aggregate": "mean"}, {}),
    "no frequency for quarters": (QUARTERS, {"aggregate": "mean"}, {}),
    "no frequency for years": (YEARS.format(2), {"aggregate": "mean"}, {}),
    "two frequencies in a column": (dated([*MONTHS, 2020, 2021]), {}, {}),
    "a word among numbers": (YEARS.format("secret"), {}, {"columns": "b"}),
    "a long remark": (YEARS.format("withheld at the request of the firm"), {}, {"columns": "b"}),
    "a code for missing": (dated(MONTHS).replace(",7.5", ",-9999"), {}, {}),
    "decimals or thousands": ("year;a\n2001;1.500\n2002;2.250\n", {}, {}),
    "day or month first": (dated(["01/01/2020", "01/02/2020", "01/03/2020"]), {}, {}),
    "unread dates": (dated(f"{n}~20" for n in range(1, 13)), {}, {"date_format": "%m~%y"}),
    "an odd separator": ("year~a\n2001~1.5\n2002~2.5\n", {}, {"separator": "~"}),
    "words between numbers": ("t,a\n1,1.5\n2,2.5\n3,4.5\nTime,Value\n1,1.5\n2,3.5\n3,2.5\n", {}, {}),
    "two dates in a month": (dated(sorted([*MONTHS.strftime("%Y-%m-15"), "2020-03-28"])), {}, {}),
    "every ten days or so": ("".join(f"{2002 + n * 0.02715:.4f} {n % 7}.5\n" for n in range(90)), {}, {}),
    "a slower series": ("date,a,b\n" + "".join(f"{m},{m.month}.5,{'7' * (m.month % 3 == 1)}\n" for m in MONTHS), {}, MEAN | {"frequency": "quarterly"}),
}  # fmt: skip


def attempt(source, options):
    """Whether the input was read, and what the reader said."""
    files = [io.StringIO(one) if isinstance(one, str) else one for one in source]
    with warnings.catch_warnings(record=True) as doubts:
        warnings.simplefilter("always")
        try:
            read_series(files, **options)
        except DataError as error:
            return False, [str(error)]
    return True, [str(doubt.message) for doubt in doubts]


def offers(message, values):
    """The sets of options that a message offers. Those joined by "and" go together."""
    together = {}
    for name, value, flag, joined in _OFFER.findall(message):
        if flag or value or name in values:
            together[name] = bool(flag) or value or values[name]
        if together and not joined:
            yield together
            together = {}


def check_remedies(source, options, values):
    """Follow each remedy. It may uncover a second fault, which must have a remedy of its own."""
    read, messages = attempt(source, options)
    remedies = [(message, remedy) for message in messages for remedy in offers(message, values)]
    assert read or remedies, f"with {options}, a dead end: {messages}"
    for message, remedy in remedies:
        assert options | remedy != options, f"it asks for what was given: {message}"
        cured, later = attempt(source, options | remedy)
        assert message not in later, f"{remedy} does not cure: {message}"
        if not cured:
            check_remedies(source, options | remedy, values)
    return len(remedies)


@pytest.mark.parametrize("name", INPUTS)
def test_each_kind_of_fault(name):
    source, options, values = INPUTS[name]
    assert check_remedies([source] if isinstance(source, str) else source, options, values)


@pytest.mark.parametrize("file", sorted(CASES.iterdir()), ids=lambda file: file.name)
def test_each_sample_file(file):
    check_remedies([file], {}, {})
