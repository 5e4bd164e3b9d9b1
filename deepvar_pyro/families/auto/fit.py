"""A fit of Auto."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.impact import Errors
from deepvar_pyro.api.bands import LinearDraws
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.granger import posterior_test
from deepvar_pyro.api.latent import Imputed, label_imputed
from deepvar_pyro.api.nowcast import NowcastingFit
from deepvar_pyro.api.pyro_program import PyroProgram, as_program
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.auto.adaptive import States
from deepvar_pyro.families.auto.describe import describe
from deepvar_pyro.families.auto.design import Design, Observed, Rows
from deepvar_pyro.families.auto.linear import Linearisation, draw_gaps, error_per_score, implied_lags
from deepvar_pyro.families.auto.process import AutoProcess
from deepvar_pyro.families.auto.recursion import Position, Step, System
from deepvar_pyro.families.auto.series import SeriesFilter, points_of
from deepvar_pyro.inference.runtime import Stream, generator

AVERAGED_DRAWS = 200  # where only a mean over draws is wanted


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

    def imputed(self) -> Imputed:
        """The missing cells after each series' first value, with intervals; at a ragged edge, a nowcast.

        Returns
        -------
        Imputed
        """
        return label_imputed(self._gap_draws, self.state.chains, self.state.sample.data, self._gaps)

    # The model at this fit's draws.

    @cached_property
    def _design(self) -> Design:
        return Design.from_dataset(self.state.groups["design"])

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
    def _system(self) -> System:
        spillover = flat(self.posterior["spillover"]).mT
        return System(
            self._design,
            flat(self._own["coordinates"]),
            flat(self._own["coefficients"]),
            spillover.reshape(len(spillover), -1, spillover.shape[-1]),
            flat(self._own["shock_factor"]),
        )

    @cached_property
    def _some(self) -> System:
        count = self.state.count
        return self._system.at(np.linspace(0, count - 1, min(count, AVERAGED_DRAWS)).astype(int))

    @cached_property
    def _linearisation(self) -> Linearisation:
        return Linearisation(*(flat(self._own[name]) for name in Linearisation._fields))

    def _along(self, system: System, read: Callable[[Step, int], np.ndarray]) -> np.ndarray:
        """(draws, T, ...): what `read` takes from each period of the sample, as (draws, 1, ...)."""
        check_cells(
            "This result", 3 * len(system.factor) * self._observed.filled.size, "fit with fewer draws"
        )
        steps = system.walk(self._observed, self._rows)
        return np.concatenate([read(step, t) for t, step in enumerate(steps)], axis=1)

    # Forecasts.

    @cached_property
    def _position(self) -> Position:
        """Every draw's position at the origin."""
        filters = SeriesFilter.each(self._design, self._observed, self._rows, self._observed.origin)
        points = points_of(self._design, self._system.coordinates, self._system.coefficients)
        ends = [each.run(drawn) for each, drawn in zip(filters, points, strict=True)]
        states = np.stack([each.states for each in ends], axis=-1)[:, :, None]
        slots = np.stack([each.slots for each in ends], axis=-1)[:, :, None]
        signals = (np.broadcast_to(each, states[0].shape) for each in self._own["signals"].to_numpy())
        return Position(States(*states), tuple(slots), tuple(signals))

    def _process(self, span: Span) -> AutoProcess:
        # The filter needs the whole past, so the sample's rows lead up to another table's.
        sample = self.state.sample
        start = int(span.positions(sample)[0])
        if start > len(sample.data):
            raise DataError("Auto predicts from all earlier rows. Give those that follow its sample too.")
        values = np.vstack([sample.data.to_numpy(dtype=float)[:start], span.data.to_numpy(dtype=float)])
        regressors = np.vstack([sample.exog.to_numpy(dtype=float)[:start], span.exog])
        rows = self._design.rows(sample, np.arange(len(regressors)), regressors)
        observed = self._observed if span.is_sample else self._design.observed(values, rows)
        return AutoProcess(
            values=values,
            horizon=span.horizon,
            count=self.state.count,
            edge=len(values) - observed.origin,
            bounds=self._own["bounds"].to_numpy(),
            L=self._L,
            most_averaged=AVERAGED_DRAWS,
            system=self._system,
            observed=observed,
            rows=rows,
            at_origin=lambda: self._position,
        )

    def _central_path(self, values: np.ndarray, exog: np.ndarray) -> np.ndarray:
        """A table (T, m) from the sample's first row, with gaps bridged and ends continued without shocks."""
        rows = self._design.rows(self.state.sample, np.arange(len(values)), exog)
        observed = self._design.observed(values, rows)
        path = observed.filled.copy()
        origin = observed.origin
        if origin < len(values):
            system = self._some
            (step,) = islice(system.walk(observed, rows), origin - 1, origin)
            calm = np.zeros((len(system.factor), 1, len(values) - origin, values.shape[1]))
            ahead = system.simulate(step.after, calm, observed.since(origin), rows.since(origin))
            path[origin:] = np.clip(ahead, *self._own["bounds"].to_numpy()).mean(axis=(0, 1))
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
            process = self._ahead()
            shocks = process.average(lambda period, rows: period.standardised(process.values[rows]))
            scales = process.average(lambda period, _: period.scale)
            values[:, ~beyond] = draw_gaps(self._some, self._observed, inside, shocks, scales, count, rng)
        return np.clip(values, *self._own["bounds"].to_numpy()[:, series])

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
        is_season = self._design.cycle_of_column >= 0

        def running_sums(step: Step, t: int) -> np.ndarray:
            states = step.after.states
            drifted = step.after.slots[rows.slots[t]] - states.season_mean
            fixed = system.fixed(rows.columns[t] * is_season), system.fixed(rows.columns[t])
            sums = states.level, *(states.level + drifted + each for each in fixed)
            return np.stack([system.from_z(each, rows.highest[t]) for each in sums], axis=-1)

        sums = self._along(system, running_sums)
        sums[:, np.arange(len(rows.slots))[:, None] < self._observed.first] = np.nan
        parts = {"trend": sums[..., 0]}
        if self._design.column_sd[is_season].any():
            parts["season"] = sums[..., 1] - sums[..., 0]
        if not is_season.all():
            parts["regressors"] = sums[..., 2] - sums[..., 1]
        return parts

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        A = self._A if horizon <= self.lags else implied_lags(self._system, self._linearisation, horizon)
        return ImpliedDraws(
            self.state,
            A,
            self._L,
            self._parts,
            self._completed,
            trend_note="The trend is the level as it looked at the time, from the data up to each period.",
            granger_test=lambda: posterior_test(flat(self.posterior["spillover"])),
            own_errors=self._errors,
        )

    def _errors(self) -> Errors:
        """The shocks in the units of Sigma, so at typical volatility."""
        shocks = self._along(self._system, lambda step, _: step.score - step.prediction.pull)
        counted = self._observed.counts.min(axis=1) > 0
        values = shocks * self._linearisation.error_per_score[:, None]
        return Errors(values[:, 1:], np.arange(1, len(counted))[None], counted)

    # ArviZ, Pyro and print.

    def _pyro_program(self) -> PyroProgram:
        from deepvar_pyro.families.auto.model import auto_model, site_values

        roots = self._own["prior_roots"].to_numpy()
        sites = site_values(self._system, flat(self.posterior["spillover_scale"]), roots)
        return as_program(auto_model(self._design, self._observed, self._rows, roots), sites, self.state)

    def _describe(self) -> list[str]:
        gains = self._system.gains
        at = self._linearisation
        typical = at.error_per_score / (at.units_per_z * error_per_score(gains.nu[:, 0]))
        now = np.median(
            np.sqrt(self._position.states.variance + gains.least_variance)[:, 0] / typical, axis=0
        )
        facts = self.state.facts
        found = describe(self.posterior, self._design, facts["cycles"], self._own["bounds"].to_numpy(), now)
        return ["Auto", *found, *facts["notes"]]
