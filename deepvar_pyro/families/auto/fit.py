"""A fit of Auto."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.impact import Errors
from deepvar_pyro.analysis.paths import thinned
from deepvar_pyro.api.bands import LinearDraws
from deepvar_pyro.api.base import Model
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.granger import posterior_test
from deepvar_pyro.api.latent import Imputed, label_imputed
from deepvar_pyro.api.nowcast import NowcastingFit
from deepvar_pyro.api.pyro_program import PyroProgram, as_program
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.specs import as_plain
from deepvar_pyro.api.state import Saved, State, write_saved
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing
from deepvar_pyro.errors import DataError, FitWarning
from deepvar_pyro.families.auto.describe import describe
from deepvar_pyro.families.auto.design import REGRESSOR, REGRESSOR_LAG, Design, Observed, Rows
from deepvar_pyro.families.auto.linear import (
    Linearisation,
    LinearModel,
    draw_gaps,
    error_per_score,
    implied_var,
    latest_levels,
    linearise,
)
from deepvar_pyro.families.auto.parameters import shown_parameters
from deepvar_pyro.families.auto.process import AutoProcess
from deepvar_pyro.families.auto.recursion import Position, Step, System
from deepvar_pyro.families.auto.saved import read_system
from deepvar_pyro.families.auto.series import SeriesFilter, points_of, position_at_origin
from deepvar_pyro.inference.methods import Method
from deepvar_pyro.inference.runtime import Stream, generator

AVERAGED_DRAWS = 200  # where only a mean over draws is wanted
GAP_DRAWS = 8
# The implied VAR's lags in any analysis, so that `lags` changes none. A wide table has room for fewer.
LEAST_LAGS = 12
WIDE_LAGS_TIMES_SERIES = 150
GRANGER_LAGS = 3
LARGEST_SAVED_POSTERIOR = 20_000_000  # bytes; a larger one is derived again on loading


@dataclass(frozen=True, eq=False, kw_only=True)
class ImpliedDraws(LinearDraws):
    """Draws whose errors come from the model itself, since its VAR is cut short and only holds locally."""

    own_errors: Callable[[], Errors]

    def errors(self) -> Errors:
        """Each draw's one-step errors."""
        return self.own_errors()


class AutoFit(LinearFit, NowcastingFit):
    """Draws of each series' filter and of the spillovers between them.

    `A`, `Sigma` and the responses describe small shocks at the series' latest levels and typical volatility.
    """

    def __init__(self, model: Model, method: Method, state: State) -> None:
        super().__init__(model, method, state)
        if "A" not in state.posterior:
            shown = shown_parameters(state.sample, self._linear, self.lags, state.chains)
            object.__setattr__(self, "state", replace(state, posterior=shown.merge(state.posterior)))

    def save(self, path: str | Path) -> None:
        """Write the fit as one netCDF file, whole or not at all. `dv.load` opens it.

        Parameters
        ----------
        path : str or Path
            For many series the file leaves out `posterior`, which `dv.load` derives again.
        """
        state = self.state
        if "coupling" in state.groups and state.posterior.nbytes > LARGEST_SAVED_POSTERIOR:
            state = replace(state, posterior=xr.Dataset(coords=state.posterior[["chain", "draw"]].coords))
        write_saved(Saved(as_plain(self.model), as_plain(self.method), state), Path(path))

    def imputed(self) -> Imputed:
        """The missing cells after each series' first value, with intervals; at a ragged edge, a nowcast.

        Returns
        -------
        Imputed
        """
        return label_imputed(self._gap_draws, self.state.chains, self.state.sample.data, self._gaps)

    # The model at this fit's draws.

    @cached_property
    def _system(self) -> System:
        return read_system(self.state)

    @property
    def _design(self) -> Design:
        return self._system.design

    @property
    def _own(self) -> xr.Dataset:
        return self.state.groups["auto"]

    @cached_property
    def _rows(self) -> Rows:
        return self._design.in_sample(self.state.sample)

    @cached_property
    def _observed(self) -> Observed:
        return self._design.observed(self.state.sample.data.to_numpy(dtype=float), self._rows)

    @cached_property
    def _linear(self) -> LinearModel:
        system = self._system
        levels = latest_levels(self._observed, self._design.slot_count)
        reference = None
        if system.reference is not system.own:
            filters = SeriesFilter.each(self._design, self._observed, self._rows)
            points = points_of(self._design, system.reference.coordinates, system.reference.coefficients)
            typical = [
                each.run(point[None]).typical_scale for each, point in zip(filters, points, strict=True)
            ]
            reference = linearise(system.reference, levels, np.column_stack(typical))
        own = Linearisation(*(flat(self._own[name]) for name in Linearisation._fields))
        return LinearModel(system, own, reference, levels)

    @cached_property
    def _impact(self) -> np.ndarray:
        """(draws, m, m): the effect of each series' own shock on the one-step errors."""
        return implied_var(self._linear, 0)[1]

    def _along(self, system: System, read: Callable[[Step, int], np.ndarray]) -> np.ndarray:
        """(draws, T, ...): what `read` takes from each period of the sample, as (draws, 1, ...)."""
        check_cells("This result", 3 * system.count * self._observed.filled.size, "fit with fewer draws")
        steps = system.walk(self._observed, self._rows)
        return np.concatenate([read(step, t) for t, step in enumerate(steps)], axis=1)

    # Forecasts.

    @cached_property
    def _position(self) -> Position:
        """Every draw's position at the origin."""
        return position_at_origin(self._system, self._observed, self._rows)

    def _process(self, span: Span) -> AutoProcess:
        # The filter needs the whole past, so the sample's rows lead up to another table's.
        sample = self.state.sample
        start = int(span.positions(sample)[0])
        if start > len(sample.data):
            raise DataError("Auto predicts from all earlier rows. Give those that follow its sample too.")
        values = np.vstack([sample.data.to_numpy(dtype=float)[:start], span.data.to_numpy(dtype=float)])
        regressors = np.vstack([sample.exog.to_numpy(dtype=float)[:start], span.exog])
        rows = self._design.rows(sample, np.arange(len(regressors)), regressors)
        return self._process_along(self._system, values, rows, is_sample=span.is_sample)

    def _process_along(
        self, system: System, values: np.ndarray, rows: Rows, *, is_sample: bool = False
    ) -> AutoProcess:
        sample = self.state.sample
        observed = self._observed if is_sample else self._design.observed(values, rows)
        position = cache(lambda: position_at_origin(system, observed, rows))
        resting = [name for name, rests in zip(sample.names, self._design.holds.rests, strict=True) if rests]
        caveat = (
            f"{listing(resting)} can take one value exactly, which has a chance and not a density. So LOO "
            "compares this fit only with others of Auto on the same series. For other models, use a backtest."
        )
        return AutoProcess(
            values=values,
            horizon=len(rows.slots) - len(values),
            count=system.count,
            edge=len(values) - observed.origin,
            scale_width=int(self._design.holds.by_chance.sum()),
            bounds=self._design.bounds,
            impact=lambda: self._impact,
            most_averaged=AVERAGED_DRAWS,
            density_caveat=caveat * bool(resting),
            system=system,
            observed=observed,
            rows=rows,
            names=sample.names,
            at_origin=(lambda: self._position) if is_sample else position,
        )

    def _central_path(self, values: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """A table (T, m) from the sample's first row, with gaps bridged and ends continued without shocks."""
        rows = self._design.rows(self.state.sample, np.arange(len(values)), exog)
        system = self._system.at(thinned(self.state.count, 1, AVERAGED_DRAWS))
        process = self._process_along(system, values, rows)
        path = process.observed.filled.copy()
        if process.edge:
            # Noise as large as its median holds a series still if that is more likely than not.
            noise = np.full((system.count, process.edge, process.scale_width), 0.6745)
            calm = np.zeros((system.count, 1, process.edge, process.width))
            ahead = process.prepare(np.arange(system.count), noise)(calm)
            path[process.origin :] = process.within_bounds(ahead).mean(axis=(0, 1))
        return path

    # Gaps.

    @cached_property
    def _gaps(self) -> np.ndarray:
        data = self.state.sample.data
        return data.isna().to_numpy() & (np.arange(len(data))[:, None] > self._observed.first)

    @cached_property
    def _gap_draws(self) -> np.ndarray:
        """(draws, cells), in order of time."""
        count = self.state.count
        rng = generator(self.seed, Stream.TANGENTS)
        rows, series = np.nonzero(self._gaps)
        beyond = rows > self._observed.last[series]
        values = np.empty((count, len(rows)))
        if beyond.any():
            edge = self._ahead().paths(np.arange(count), rng).draws
            values[:, beyond] = edge[:, rows[beyond] - self._observed.origin, series[beyond]]
        if not beyond.all():
            inside = self._gaps & (np.arange(len(self._gaps))[:, None] < self._observed.last)
            some = thinned(count, 1, GAP_DRAWS)
            steps = self._ahead().along(some, lambda period, _: period.scale).mean(axis=0)
            system = self._system.at(some)
            values[:, ~beyond] = draw_gaps(system, self._observed, self._rows, inside, steps, count, rng)
        return np.clip(values, *self._design.bounds[:, series])

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        values = self.state.sample.data.to_numpy(dtype=float)[None, periods]
        gaps = self._gaps[periods]
        if not gaps.any():
            return values
        values = np.repeat(values, self.state.count, axis=0)
        cell = self._gaps.cumsum().reshape(self._gaps.shape) - 1
        values[:, gaps] = self._gap_draws[:, cell[periods][gaps]]
        return values

    # Trend, cycle and responses.

    def _parts(self, pick: np.ndarray) -> dict[str, np.ndarray]:
        """The parts add up on the model's scale, so each is what it adds to those before it in the data's."""
        system = self._system.at(pick)
        rows = self._rows
        design, filters = self._design, system.own
        is_season = design.cycle_of_column >= 0
        is_regressor = np.isin(design.cycle_of_column, (REGRESSOR, REGRESSOR_LAG))

        def with_leaders(z: np.ndarray, t: int) -> np.ndarray:
            """A linked series adds its long-run share of the same part of each leader."""
            box_cox = filters.box_cox(rows.highest[t])
            values = box_cox.from_z(z)
            for _ in range(design.links.depth):
                values = box_cox.from_z(z + (filters.link_effects[0] * system.inputs(values)).sum(axis=-2))
            return values

        def running_sums(step: Step, t: int) -> np.ndarray:
            states, slots = step.after.own
            trend = states.level * ~design.is_sum + filters.fixed(
                rows.columns[t] * ~(is_season | is_regressor)
            )
            seasonal = (
                trend + slots[rows.slots[t]] - states.season_mean + filters.fixed(rows.columns[t] * is_season)
            )
            sums = trend, seasonal, seasonal + filters.fixed(rows.columns[t] * is_regressor)
            return np.stack([with_leaders(each, t) for each in sums], axis=-1)

        sums = self._along(system, running_sums)
        sums[:, np.arange(len(rows.slots))[:, None] < self._observed.first] = np.nan
        parts = {"trend": sums[..., 0]}
        if design.column_sd[: len(is_season)][is_season].any():
            parts["season"] = sums[..., 1] - sums[..., 0]
        if is_regressor.any():
            parts["regressors"] = sums[..., 2] - sums[..., 1]
        return parts

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        names = self.state.sample.names
        holding = listing(
            [name for name, holds in zip(names, self._design.holds.by_chance, strict=True) if holds]
        )

        def caveat() -> str:
            if not horizon or not self._design.holds.by_chance.any():
                return ""
            doubt = (
                f"These responses are as if {holding} moved in every period, so they come too soon. For "
                "responses in calendar time, fit VAR or MinnesotaVAR."
            )
            warnings.warn(doubt, FitWarning, stacklevel=5)
            return doubt

        def lag_effects() -> np.ndarray:
            linked = self._design.links.linked.any()
            return implied_var(self._linear, GRANGER_LAGS)[0] if linked else flat(self.posterior["spillover"])

        return ImpliedDraws(
            self.state,
            implied_var(self._linear, max(horizon, min(LEAST_LAGS, WIDE_LAGS_TIMES_SERIES // len(names))))[0],
            self._L,
            self._parts,
            self._completed,
            trend_note="The trend is the level as it looked at the time, from the data up to each period.",
            caveat=caveat,
            granger_test=lambda: posterior_test(lag_effects()),
            own_errors=self._errors,
        )

    def _errors(self) -> Errors:
        """The errors in the units of Sigma, so at typical volatility."""
        shocks = self._along(self._system, lambda step, _: step.shocks * step.moved)
        counted = self._observed.counts.min(axis=1) > 0
        return Errors(shocks[:, 1:] @ self._impact.mT, np.arange(1, len(counted))[None], counted)

    # Checks, Pyro and print.

    @cached_property
    def _standardised_residuals(self) -> pd.DataFrame:
        """A sum has no error of its own."""
        return self._as_table(self._ahead().standardised()).loc[:, ~self._design.is_sum]

    def _pyro_program(self) -> PyroProgram:
        from deepvar_pyro.families.auto.model import auto_model, site_values

        system = self._system
        model = auto_model(system.design, system.coupling, self._observed, self._rows)
        return as_program(model, site_values(system), self.state)

    def _describe(self) -> list[str]:
        gains = self._system.own.gains
        at = self._linear.own
        typical = at.error_per_score / (at.units_per_z * error_per_score(gains.nu[:, 0]))
        now = np.sqrt(self._position.own.states.variance + gains.least_variance)[:, 0]
        facts = self.state.facts
        found = describe(
            self.posterior, self._design, self._observed, facts["cycles"], np.median(now / typical, axis=0)
        )
        return ["Auto", *found, *facts["notes"]]
