"""What every model specification shares: its options, and the steps from data to a fit."""

import secrets
import warnings
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, ClassVar, Self

from deepvar_pyro.api.fit import Fit
from deepvar_pyro.api.progress import progress_display
from deepvar_pyro.api.sample import Sample, prepare
from deepvar_pyro.data.limits import MAX_LAGS, check_count
from deepvar_pyro.errors import FitWarning
from deepvar_pyro.inference.methods import METHODS, Method
from deepvar_pyro.inference.runtime import Progress
from deepvar_pyro.models.options import check_choice

LAG_RULES = ("auto", "aic", "bic", "hq", "fpe")


@dataclass(frozen=True)
class Model(ABC):
    """An immutable specification.

    lags: the order, or "auto", "aic", "bic", "hq" or "fpe" to choose it from the data, up to max_lags.
    transform: applied before fitting: one for all series, a mapping by series, or "fred".
    """

    lags: int | str = 2
    _: KW_ONLY
    max_lags: int | None = None
    transform: Any = None

    _methods: ClassVar[tuple[str, ...]]  # the first is the default
    _fewest_lags: ClassVar[int] = 0

    def __post_init__(self) -> None:
        if isinstance(self.lags, str):
            check_choice("lags, if not a whole number,", self.lags, LAG_RULES)
        else:
            check_count("lags", self.lags, minimum=self._fewest_lags, maximum=MAX_LAGS)
        if self.max_lags is not None:
            check_count("max_lags", self.max_lags, maximum=MAX_LAGS)
        if isinstance(self.transform, Mapping | list):
            # Pairs, so that the specification stays hashable and cannot change under a fit.
            object.__setattr__(self, "transform", tuple(dict(self.transform).items()))

    def fit(
        self,
        data: object,
        method: str | Method | None = None,
        *,
        seed: int | None = 0,
        exog: object = None,
        progress: bool | None = None,
    ) -> Fit:
        """Fit to a DataFrame, Series, array or DataArray, which is left unchanged.

        method: a name such as "map", or settings such as `NUTS(draws=500)`.
        seed: reproduces the fit exactly; None takes a fresh one, kept as `fit.seed`.
        exog: regressors, as a table or as the names of columns of `data`.
        progress: show bars on standard error; by default, only when that is a terminal.
        """
        transform = dict(self.transform) if isinstance(self.transform, tuple) else self.transform
        return self._fit(prepare(data, transform, exog), method, seed, progress)

    def _fit(
        self,
        sample: Sample,
        method: str | Method | None,
        seed: int | None,
        progress: bool | None,
        previous: Fit | None = None,
    ) -> Fit:
        settings = self._method(method)
        seed = (
            secrets.randbits(31) if seed is None else check_count("seed", seed, minimum=0, maximum=2**63 - 1)
        )
        if not self._takes_gaps(settings):
            sample = sample.complete(f"{type(self).__name__} with {settings.name!r}")
        with progress_display(progress) as report:
            fit = self._with_lags(sample)._estimate(sample, settings, seed, report, previous)
        for doubt in fit.warnings:
            warnings.warn(doubt, FitWarning, stacklevel=3)
        return fit

    def _method(self, method: str | Method | None) -> Method:
        chosen = self._methods[0] if method is None else method
        name = chosen.name if isinstance(chosen, Method) else str(chosen).lower()
        check_choice(f"The method of {type(self).__name__}", name, self._methods)
        return chosen if isinstance(chosen, Method) else METHODS[name]()

    def _with_lags(self, sample: Sample) -> Self:
        if not isinstance(self.lags, str):
            return self
        from deepvar_pyro.api.pretests import choose_lags

        return replace(self, lags=max(choose_lags(sample.data, self.lags, self.max_lags), self._fewest_lags))

    def _takes_gaps(self, method: Method) -> bool:
        return False

    @abstractmethod
    def _estimate(
        self, sample: Sample, method: Method, seed: int, progress: Progress, previous: Fit | None
    ) -> Fit:
        """Fit with `lags` a whole number. `previous` is an earlier fit to start from, if that helps."""

    @classmethod
    @abstractmethod
    def _fit_class(cls, method: Method) -> type[Fit]:
        """The class that `_estimate` returns, so that a saved fit can be rebuilt."""
