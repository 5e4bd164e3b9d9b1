import io

import numpy as np
import pandas as pd
import pytest

from deepvar_pyro import DataError, read_series

pytestmark = pytest.mark.filterwarnings("ignore::deepvar_pyro.errors.DataWarning")
CALENDARS = [
    ("Y", "%Y"),
    ("Q", "%YQ%q"),
    ("M", "%b %Y"),
    ("M", "%d/%m/%y"),
    ("B", "%m/%d/%Y"),
    ("W", "%d.%m.%Y"),
    ("h", "%Y-%m-%d %H:%M"),
]


def random_file(seed):
    """A table, and its bytes in a random dialect."""
    rng = np.random.default_rng(seed)

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    step, pattern = pick(*CALENDARS)
    span = pd.period_range if step in "YQM" else pd.date_range
    index = span("1998-03-02", periods=rng.integers(20, 40), freq=step, name="date")
    values = (rng.normal(size=(len(index), rng.integers(2, 5))) * pick(1, 1e3, 1e6)).round(2)
    values[rng.integers(len(index)), 0] = np.nan
    table = pd.DataFrame(values, index, ["a", "é b", "c;d", "e,f"][: values.shape[1]])
    marks, missing = (
        str.maketrans(",.", pick(",.", ".,", " ,", "'.")),
        pick("", ".", "NA", "#N/A", "***", ":"),
    )
    cells = table.map(lambda x: missing if np.isnan(x) else f"{x:,.2f}".translate(marks))
    text = cells.set_axis(index.strftime(pattern))[:: pick(1, -1)].to_csv(
        sep=pick(*",;\t|"), lineterminator="\n"
    )
    text = pick("", "A title\n\n", "# note\n") + text + pick("", "\nSource: us\n")
    return table, text.replace("\n", pick("\n", "\r\n", "\r")).encode(
        pick("utf-8", "utf-8-sig", "utf-16", "cp1252")
    )


@pytest.mark.parametrize("seed", range(120))
def test_a_random_table_in_a_random_dialect_reads_back_equal(seed):
    table, content = random_file(seed)
    pd.testing.assert_frame_equal(read_series(io.BytesIO(content)), table, check_exact=True)


def binary_file(writer):
    buffer = io.BytesIO()
    table = pd.DataFrame(
        {"a": [1.234, 2.5, np.nan], "b": [3, 1, 2]}, pd.date_range("2020", periods=3, freq="QS")
    )
    getattr(table, writer)(buffer)
    return table, buffer.getvalue()


@pytest.mark.parametrize("writer", ["to_excel", "to_parquet"])
def test_workbooks_and_parquet(writer):
    table, content = binary_file(writer)
    pd.testing.assert_frame_equal(
        read_series(io.BytesIO(content)), table.to_period("Q").rename_axis("date").astype(float)
    )


@pytest.mark.parametrize("seed", range(40))
def test_mutated_bytes_give_a_table_or_a_data_error(seed):
    rng = np.random.default_rng(seed)
    content = binary_file(["to_excel", "to_parquet"][seed])[1] if seed < 2 else random_file(seed)[1]
    for _ in range(15):
        mutated = bytearray(content[: rng.integers(1, 2 * len(content))])
        for at in rng.integers(len(mutated), size=rng.integers(1, 6)):
            mutated[at : at + rng.integers(3)] = bytes([rng.choice([*b'019,;."\n -#/', rng.integers(256)])])
        try:
            table = read_series(io.BytesIO(mutated))
        except DataError:
            continue
        assert table.size and (table.dtypes == "float64").all()
