"""Ways to tell shocks apart. Those in closed form are here; every one is interchangeable with the others."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from deepvar_pyro.analysis.dynamics import largest_root
from deepvar_pyro.analysis.impact import Identification, Impact, ReducedForm, one_shock_each
from deepvar_pyro.analysis.instrument import Instrument
from deepvar_pyro.analysis.narrative import Narrative
from deepvar_pyro.analysis.signs import SignRestrictions
from deepvar_pyro.data.names import find_name, listing
from deepvar_pyro.errors import DataError
from deepvar_pyro.options import check_choice

__all__ = ["Cholesky", "Generalised", "Instrument", "LongRun", "Narrative", "SignRestrictions"]

NEAR_UNIT_ROOT = 0.98
LONG_RUN = 200  # the lags that stand for all of them in a model of infinite order
_CORRELATED_ABROAD = " A domestic one comes with the foreign errors that it is correlated with."


@dataclass(frozen=True)
class _Ordered(Identification):
    order: Sequence[str] | None = None

    def __post_init__(self) -> None:
        if isinstance(self.order, str | set):
            raise ValueError(f"order must be a list of the series' names, not {self.order!r}.")
        if self.order is not None:
            object.__setattr__(self, "order", tuple(self.order))

    def _positions(self, form: ReducedForm) -> list[int]:
        """The series in this order; by default the data's, with any foreign block first."""
        names = form.names
        if self.order is None:
            return sorted(range(len(names)), key=lambda at: at not in form.foreign)
        order = [find_name(name, names) for name in self.order]
        if sorted(order) != list(range(len(names))):
            raise DataError(f"order must name every series once: {listing(names, 30)}.")
        if set(order[: len(form.foreign)]) != set(form.foreign):
            raise DataError(
                "In this order a domestic shock would move the foreign block on impact. "
                f"Put {listing(names[at] for at in form.foreign)} first."
            )
        return order

    def _triangular(self, form: ReducedForm, effect: np.ndarray) -> tuple[np.ndarray, str]:
        """L Q, with Q the rotation that makes `effect` Q lower triangular in this order; and the order."""
        order = self._positions(form)
        rotation, triangle = np.linalg.qr(effect[:, order].mT)
        rotation *= np.sign(np.diagonal(triangle, axis1=1, axis2=2))[:, None]
        B = (form.L @ rotation)[..., np.argsort(order)]
        B[np.ix_(range(len(B)), form.foreign, order[len(form.foreign) :])] = 0.0  # rather than rounding error
        return B, ", ".join(form.names[at] for at in order)


class Cholesky(_Ordered):
    """Recursive shocks: each leaves the series before its own unmoved on impact.

    Parameters
    ----------
    order : sequence of str, optional
        Every series once; by default in the data's order, with any foreign block first. Results keep the
        data's order on their axes.

    Examples
    --------
    >>> Cholesky(["inflation", "gdp", "rate"])
    Cholesky(order=('inflation', 'gdp', 'rate'))
    """

    def _is_recursive(self, names: list[str]) -> bool:
        return [find_name(name, names) for name in self.order or names] == list(range(len(names)))

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        B, order = self._triangular(form, form.L)
        place = np.argsort(self._positions(form))
        exact = np.where(place[:, None] < place, 0.0, B)  # zeros, rather than rounding error
        return one_shock_each(exact, form, f"Cholesky shocks, ordered {order}.")


class LongRun(_Ordered):
    """Blanchard and Quah's shocks: each has no cumulative effect on the series before its own.

    Parameters
    ----------
    order : sequence of str, optional
        Every series once; by default in the data's order, with any foreign block first. The series must
        be stationary.
    """

    def _reach(self) -> int:
        return LONG_RUN

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        try:
            total = np.linalg.solve(np.eye(len(form.names)) - form.A.sum(axis=1), form.L)
        except np.linalg.LinAlgError:
            raise DataError(
                "This fit has a unit root, so cumulative effects have no limit to restrict. "
                'Fit a VAR to differences, with transform="diff".'
            ) from None
        B, order = self._triangular(form, total)
        largest = 0.0 if form.resampled else _typical_largest_root(form.A)
        doubt = (
            f"The largest root is about {largest:.3f}, so long-run effects are barely defined. "
            'Fit differences of the trending series, with transform="diff" or "logdiff".'
        )
        note = f"Long-run restrictions, ordered {order}."
        return one_shock_each(B, form, note, (doubt,) * (largest > NEAR_UNIT_ROOT))


@dataclass(frozen=True)
class Generalised(Identification):
    """Pesaran and Shin's: each series' error, with the others at their mean given it. No order matters."""

    _orthogonal = False

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        B = form.L @ form.L.mT / np.linalg.norm(form.L, axis=2)[:, None]
        return one_shock_each(B, form, "Generalised shocks." + _CORRELATED_ABROAD * bool(form.foreign))


@dataclass(frozen=True)
class Reduced(Identification):
    """No identification: each series' error moves alone, whatever its correlation with the others."""

    _orthogonal = False

    def _identify(self, form: ReducedForm, rng: np.random.Generator) -> Impact:
        B = np.eye(len(form.names)) * np.linalg.norm(form.L, axis=2)[:, None]
        return one_shock_each(B, form, "Reduced-form errors, one at a time.")


BY_NAME = {"cholesky": Cholesky, "generalised": Generalised, "long-run": LongRun, "reduced": Reduced}


def as_identification(choice: Identification | str) -> Identification:
    """The identification that a name stands for; an object is returned as it is."""
    if isinstance(choice, Identification):
        return choice
    name = choice.lower().replace("ized", "ised").replace("_", "-") if isinstance(choice, str) else choice
    check_choice("identification, if not an object such as dv.Cholesky(),", name, BY_NAME)
    return BY_NAME[name]()


def _typical_largest_root(A: np.ndarray) -> float:
    return float(np.median(largest_root(A[:: max(1, len(A) // 100)])))
