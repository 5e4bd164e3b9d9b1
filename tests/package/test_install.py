"""Where the install script looks for torch. pip is replaced by a record of its calls."""

import pytest

from scripts import install

MIRROR = "file:///cpu-builds"


@pytest.mark.parametrize(
    ("platform", "offered", "calls"),
    [
        ("linux", lambda call: "--no-index" in call, 1),
        ("linux", lambda call: MIRROR in call, 3),
        ("linux", lambda call: MIRROR in call and "--constraint" not in call, 4),
        ("darwin", lambda call: "--no-index" not in call and "--constraint" not in call, 4),
    ],
)
def test_the_first_light_torch_is_taken_even_where_the_pin_has_no_wheel(
    monkeypatch, platform, offered, calls
):
    made = []
    monkeypatch.setattr(install, "CPU_BUILDS", MIRROR)
    monkeypatch.setattr(install, "succeeds", lambda *call: made.append(call) or offered(call))
    assert install.install_torch(platform)
    assert len(made) == calls
    assert platform != "linux" or all({"--no-index", MIRROR} & set(call) for call in made)
