"""Writing files, fetching data sets, and the read command."""

import functools
import http.server
import io
import subprocess
import sys
import threading

import pandas as pd
import pytest

from deepvar_pyro import DataError, datasets, read_series
from deepvar_pyro.data.files import atomic_path, csv_text, printable, refuse_overwrite


def test_a_failed_write_leaves_the_earlier_file(tmp_path):
    target = tmp_path / "fit.nc"
    with atomic_path(target) as path:
        path.write_text("earlier")
    with pytest.raises(OSError, match="full"), atomic_path(target) as path:
        path.write_text("half")
        raise OSError("the disk is full")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["earlier"]


def test_no_output_overwrites_an_input_through_a_link(tmp_path):
    (tmp_path / "in.csv").touch()
    (tmp_path / "out.csv").symlink_to(tmp_path / "in.csv")
    with pytest.raises(DataError, match="overwrite"):
        refuse_overwrite([tmp_path / "out.csv"], [tmp_path / "in.csv"])


def test_names_stay_text():
    frame = pd.DataFrame({"=1+1": [-1.5, 2.0], "'@b": [3.0, 7.0]})
    assert csv_text(frame) == "'=1+1,''@b\n-1.5,3.0\n2.0,7.0\n"
    pd.testing.assert_frame_equal(read_series(io.StringIO(csv_text(frame))), frame)
    assert printable("é\x1b[2J") == "é\\x1b[2J"


def test_data_sets_from_a_local_folder(shared, monkeypatch):
    monkeypatch.setenv("DEEPVAR_DATA", str(shared / "data"))
    assert str(datasets.load("jorda").index[-1]) == "2003Q1"
    assert datasets.load("temperature").shape == (172, 3)
    assert datasets.simulation(0).iloc[0, 0] == 63.01217020309256


def test_a_download_is_checked(shared, tmp_path, monkeypatch):
    for name in ("jorda", "usmacro"):  # the second is served the wrong content
        served = tmp_path / datasets._FILES[name][1]
        served.parent.mkdir(parents=True, exist_ok=True)
        served.symlink_to(shared / "data" / "jorda.csv")
    handler = functools.partial(http.server.SimpleHTTPRequestHandler, directory=tmp_path)
    with http.server.HTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        monkeypatch.setattr(datasets, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setattr("pooch.os_cache", lambda _: tmp_path / "cache")
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        monkeypatch.delenv("DEEPVAR_DATA", raising=False)
        try:
            assert datasets.load("jorda").shape == (193, 3)
            with pytest.raises(DataError, match="checksum"):
                datasets.load("usmacro")
        finally:
            server.shutdown()


def test_the_command_reads_standard_input_without_torch():
    script = (
        "import sys; from deepvar_pyro.cli.app import app\n"
        "for args in (['--help'], ['read', '-']): app(args, standalone_mode=False)\n"
        "assert not {'torch', 'numba'} & set(sys.modules)"
    )
    text = "Title\ndate;a\n2020Q1;1,5\n2020Q2;.\n2020Q3;2\n"
    done = subprocess.run(
        [sys.executable, "-c", script], input=text, text=True, capture_output=True, check=True
    )
    assert "1 series, 3 rows, quarterly, 2020Q1 to 2020Q3" in done.stdout
    assert "skipped line 1" in done.stdout
