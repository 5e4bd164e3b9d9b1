from dataclasses import dataclass

import pytest

import deepvar_pyro as dv


@dataclass(frozen=True, kw_only=True)
class Fragile(dv.MinnesotaVAR):
    """Fails on a window that ends in one of these periods."""

    fails_at: tuple[str, ...] = ()

    def _estimate(self, sample, *rest):
        if str(sample.data.index[-1]) in self.fails_at:
            raise RuntimeError("no luck")
        return super()._estimate(sample, *rest)


@pytest.fixture
def fragile():
    return Fragile


@pytest.fixture
def data():
    return dv.datasets.example().iloc[-90:]


@pytest.fixture
def models():
    return {"bvar": dv.MinnesotaVAR(2, draws=200), "var": (dv.VAR(2), "ols"), "walk": dv.RandomWalk()}


@pytest.fixture
def fitted(monkeypatch):
    """The last period of every sample that is fitted in this process."""
    from deepvar_pyro.api.base import Model

    ends, original = [], Model._fit

    def record(model, sample, *rest):
        ends.append(str(sample.data.index[-1]))
        return original(model, sample, *rest)

    monkeypatch.setattr(Model, "_fit", record)
    return ends
