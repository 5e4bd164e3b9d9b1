"""Auto with slower series: a fit to the faster ones, and a bridge from them to each slower one."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from deepvar_pyro.analysis.paths import Run
from deepvar_pyro.api.draws import labelled
from deepvar_pyro.api.forecast import Forecast
from deepvar_pyro.api.latent import Imputed, label_imputed
from deepvar_pyro.api.nowcast import Move, NowcastingFit, regressors_after
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.state import State
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.names import listing, quote
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import KnownSum, SlowSeries
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.auto.bounds import keeps_clear_of_zero
from deepvar_pyro.families.auto.bridge import Bridge, Evidence, Noise, draw_bridge, expected_figure, run_noise
from deepvar_pyro.families.auto.describe import CLEAR
from deepvar_pyro.families.auto.fit import AutoFit
from deepvar_pyro.families.auto.indicators import (
    Indicators,
    figures_of,
    in_logs,
    without_slower,
)
from deepvar_pyro.families.auto.process import MixedProcess
from deepvar_pyro.inference.runtime import Stream, generator

FEWEST_FIGURES = 6
MOST_FIGURES = 1000  # their covariance is dense
_DIMENSIONS = {"coefficients": "column", "noise": "setting", "path": "row", "states": "state"}


def check_slower(sample: Sample, slow: list[SlowSeries]) -> None:
    """Refuse what no bridge can be built from, before any time is spent."""
    if len(slow) == len(sample.names):
        raise DataError(
            "Auto needs a series that comes in every row. Add one, or fit at the slower frequency."
        )
    for each in slow:
        count = len(figures_of(sample, each))
        if not FEWEST_FIGURES <= count <= MOST_FIGURES:
            raise DataError(
                f"Series {quote(each.name)} has {count} usable values, and Auto takes {FEWEST_FIGURES} to "
                f"{MOST_FIGURES:,} of a slower series. Give it more or fewer, or use DeepVARwT."
            )


def with_bridges(faster: AutoFit, sample: Sample, slow: list[SlowSeries]) -> State:
    """The state of a fit to the whole sample."""
    state = faster.state
    check_cells("The latent paths", 8 * state.count * len(sample.data), "Fit with fewer draws.")
    indicators = Indicators(faster._system.design, state.sample)
    exog = sample.exog.to_numpy(dtype=float)
    values = faster._central_path(state.sample.data.to_numpy(dtype=float), exog)
    rng = generator(state.seed, Stream.CONJUGATE)
    groups = dict(state.groups)
    slopes, noises = [], []
    for number, each in enumerate(slow):
        figures = figures_of(sample, each)
        logged = each.how != "growth" and keeps_clear_of_zero(np.array([figure.value for figure in figures]))
        rows = max(figures[-1].last + 1, indicators.observed.origin)
        evidence = _evidence(indicators, values[:rows], exog[:rows], each, figures, logged)
        with threadpool_limits(1, "blas"):
            bridge = draw_bridge(evidence, indicators.kinds(each), each, state.count, rng)
        if logged:
            bridge = bridge._replace(path=_rescaled(np.exp(bridge.path), figures))
        arrays = {name: (("draw", _DIMENSIONS[name]), drawn) for name, drawn in bridge._asdict().items()}
        groups[f"slower_{number}"] = xr.Dataset(arrays | {"in_logs": float(logged)})
        slopes.append(bridge.coefficients[:, -2 * len(state.sample.names) :].reshape(state.count, 2, -1))
        noises.append(bridge.noise)
    names = [each.name for each in slow]
    shown = {
        "bridge_slope": labelled(
            np.stack(slopes, 1),
            state.chains,
            slower=names,
            term=["level", "change"],
            indicator=state.sample.names,
        ),
        "bridge_noise": labelled(
            np.stack(noises, 1), state.chains, slower=names, setting=list(Noise._fields)
        ),
    }
    return replace(state, sample=sample, posterior=state.posterior.assign(shown), groups=groups)


class MixedAutoFit(NowcastingFit):
    """A fit of Auto in which some series are slower than the rows. Those follow the others, and lead none."""

    @cached_property
    def faster(self) -> AutoFit:
        """The fit of the series that come in every row, with their responses, trends and volatility."""
        sample = without_slower(self.state.sample, self._slow)
        options: dict[str, Any] = {"mixed": (), "transform": sample.transforms}
        groups = {name: each for name, each in self.state.groups.items() if not name.startswith("slower")}
        posterior = self.posterior.drop_dims("slower", errors="ignore")
        state = replace(self.state, sample=sample, posterior=posterior, groups=groups)
        return AutoFit(replace(self.model, **options), self.method, state)

    def imputed(self) -> Imputed:
        """The missing cells with their intervals: gaps, a ragged edge, and each slower series' latent path.

        Returns
        -------
        Imputed
            Draw by draw, it adds up to the published values of slower series.
        """
        data = self.state.sample.data
        check_cells("The latent paths", 2 * self.state.count * data.size, "Fit with fewer draws.")
        values = self._completed()
        missing = data.isna().to_numpy() & ~np.isnan(values[0])
        missing[:, [each.column for each in self._slow]] = True
        return label_imputed(values[:, missing], self.state.chains, data, missing)

    def to_arviz(self, series: str | None = None, *, forecast: Forecast | int | None = None) -> Any:
        """The faster series' fit as ArviZ takes it. The bridges are drawn exactly, and have no chains.

        Parameters
        ----------
        series : str, optional
            Keep only this faster series' data and predictions.
        forecast : Forecast or int, optional
            A forecast or scenario, or the horizon of a plain one, to add as the group "predictions".

        Returns
        -------
        InferenceData for ArviZ 0.x, or DataTree for 1.x
        """
        return self.faster.to_arviz(
            series, forecast=self.forecast(forecast) if isinstance(forecast, int) else forecast
        )

    # The bridges.

    @cached_property
    def _indicators(self) -> Indicators:
        return Indicators(self.faster._system.design, self.faster.state.sample)

    @cached_property
    def _faster_columns(self) -> list[int]:
        return [self.state.sample.names.index(name) for name in self.faster.state.sample.names]

    def _bridges(self) -> Iterator[tuple[SlowSeries, Bridge, bool]]:
        """Each slower series with its draws, and whether they are of its log."""
        for number, each in enumerate(self._slow):
            group = self.state.groups[f"slower_{number}"]
            yield each, Bridge(*(group[name].to_numpy() for name in Bridge._fields)), bool(group["in_logs"])

    # Forecasts.

    @cached_property
    def _before_origin(self) -> tuple[np.ndarray, float]:
        """The adjusted indicators in the last row that all have reached, and the average turbulence."""
        exog = self.state.sample.exog.to_numpy(dtype=float)
        adjusted, changes = self._indicators.history(self._indicators.observed.filled, exog)
        last = self._indicators.observed.origin - 1
        return adjusted[last], self._indicators.turbulence(changes)[1][last]

    def _process(self, span: Span) -> MixedProcess:
        inner = self.faster._process(span._replace(data=span.data.iloc[:, self._faster_columns]))
        sample = self.state.sample
        origin = self._indicators.observed.origin
        regressors = span.exog[origin:]
        latest, average = self._before_origin
        bridges = list(self._bridges())
        known_columns = [
            self._indicators.known_columns(each, figures_of(sample, each)[-1].last, origin, regressors)
            for each in self._slow
        ]

        def prepare(pick: np.ndarray, scale_noise: np.ndarray) -> Run:
            run_faster = inner.prepare(pick, scale_noise)

            def run(shocks: np.ndarray) -> np.ndarray:
                periods = shocks.shape[2]
                paths = np.empty((*shocks.shape[:3], len(sample.names)))
                paths[..., self._faster_columns] = faster = run_faster(shocks[..., : inner.width])
                adjusted = self._indicators.adjusted(
                    inner.within_bounds(faster), origin, regressors[:periods]
                )
                changes = np.diff(adjusted, axis=2, prepend=latest + 0 * adjusted[:, :, :1])
                turbulence, _ = self._indicators.turbulence(changes, average)
                moving = np.concatenate([adjusted, changes], axis=-1)
                own_shocks = np.split(shocks[..., inner.width :], len(bridges), axis=-1)
                for (each, bridge, logged), known, own in zip(
                    bridges, known_columns, own_shocks, strict=True
                ):
                    drawn = bridge.path[pick, None, origin : origin + periods]
                    new = slice(drawn.shape[-1], periods)
                    on_known, on_moving = np.split(bridge.coefficients[pick, None], [known.shape[1]], axis=-1)
                    values = on_known @ known[new].T + (moving[:, :, new] @ on_moving[..., None])[..., 0]
                    noise = Noise(*bridge.noise[pick].T[..., None])
                    states = bridge.states[pick, None]
                    values += run_noise(noise, states, own[:, :, new], turbulence[..., new], each)[0]
                    paths[:, :, : new.start, each.column] = drawn
                    paths[:, :, new, each.column] = np.exp(values) if logged else values
                return paths

            return run

        bounds = np.tile([[-np.inf], [np.inf]], len(sample.names))
        bounds[:, self._faster_columns] = inner.bounds
        values = np.full(sample.data.shape, np.nan)
        values[:, self._faster_columns] = inner.values
        return MixedProcess(
            values=values,
            horizon=span.horizon,
            count=inner.count,
            edge=inner.edge,
            extra_shocks=2 * len(bridges),
            scale_width=inner.scale_width,
            bounds=bounds,
            most_averaged=inner.most_averaged,
            faster=inner,
            columns=self._faster_columns,
            with_bridges=prepare,
        )

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        sample = self.state.sample
        origin = self._indicators.observed.origin
        rows = np.arange(len(sample.data))[periods]
        values = np.empty((self.state.count, len(rows), len(sample.names)))
        values[..., self._faster_columns] = self.faster._completed(periods)
        for each, bridge, _ in self._bridges():
            values[:, rows < origin, each.column] = bridge.path[:, rows[rows < origin]]
        if (rows >= origin).any():
            rng = generator(self.seed, Stream.TANGENTS)
            edge = self._ahead().paths(np.arange(self.state.count), rng).draws
            values[:, rows >= origin] = edge[:, rows[rows >= origin] - origin]
        return values

    # News.

    def _moves(self, later: Sample, target: KnownSum, exog: object) -> list[Move]:
        """The figures are taken in one at a time: each series' revisions together, then the new by date."""
        sample = self.state.sample
        rows = max(len(later.data), target.rows.stop)
        regressors = sample.exog.to_numpy(dtype=float)
        if rows > len(regressors):
            regressors = np.vstack([regressors, regressors_after(sample, exog, rows - len(regressors))])
        table, final = (
            np.pad(
                each.data.to_numpy(dtype=float), ((0, rows - len(each.data)), (0, 0)), constant_values=np.nan
            )
            for each in (sample, later)
        )
        revised = np.isfinite(table + final) & ~np.isclose(table, final, rtol=1e-12, atol=0)
        steps = [(np.flatnonzero(own), column) for column, own in enumerate(revised.T) if own.any()]
        steps += [
            (np.array([row]), column) for row, column in np.argwhere(np.isnan(table) & ~np.isnan(final))
        ]
        moves = []
        central = self._central(table, regressors)
        nowcast = self._expected(table, central, regressors, target.last, target.series)
        for changed, column in steps:
            row = int(changed[-1])
            is_new = np.isnan(table[row, column])
            expected = self._expected(table, central, regressors, row, column)
            table[changed, column] = final[changed, column]
            if column in self._faster_columns:
                central = self._central(table, regressors)
            moved = self._expected(table, central, regressors, target.last, target.series)
            change = "new" if is_new else "revised" if len(changed) == 1 else "revised, with earlier"
            moves.append(Move(row, int(column), change, expected, final[row, column], moved - nowcast))
            nowcast = moved
        return moves

    def _central(self, table: np.ndarray, regressors: np.ndarray) -> np.ndarray:
        return self.faster._central_path(table[:, self._faster_columns], regressors)

    def _expected(
        self, table: np.ndarray, central: np.ndarray, regressors: np.ndarray, row: int, column: int
    ) -> float:
        """One cell of the table, given the rest and the faster series' central path."""
        if not np.isnan(table[row, column]):
            return table[row, column]
        if column in self._faster_columns:
            return central[row, self._faster_columns.index(column)]
        each, bridge, logged = next(found for found in self._bridges() if found[0].column == column)
        weights = each.weights
        ends = [end for end in np.flatnonzero(~np.isnan(table[:, column])) if end + 1 >= len(weights)]
        figures = [KnownSum(column, int(end), weights, table[end, column]) for end in ends]
        if logged and min(figure.value for figure in figures) <= 0:
            raise DataError(f"{quote(each.name)} was fitted as positive, and no longer is. Use update().")
        evidence = _evidence(self._indicators, central, regressors, each, figures, logged)
        value = expected_figure(
            bridge, evidence, KnownSum(column, max(row, len(weights) - 1), weights, 0), each
        )
        return weights.sum() * np.exp(value / weights.sum()) if logged else value

    def _describe(self) -> list[str]:
        lines = self.faster._describe()
        names = self.faster.state.sample.names
        for each, bridge, _ in self._bridges():
            slopes = bridge.coefficients[:, -2 * len(names) :].reshape(-1, 2, len(names))
            clear = (np.abs(slopes.mean(axis=0)) > CLEAR * slopes.std(axis=0)).any(axis=0)
            leaders = [name for name, matters in zip(names, clear, strict=True) if matters]
            follows = f"follows {listing(leaders)}" if leaders else "no one indicator stands out"
            lines.append(f"  {each.name}: {each.description}; {follows}.")
        return lines


def _evidence(
    indicators: Indicators,
    values: np.ndarray,
    exog: np.ndarray,
    slow: SlowSeries,
    figures: list[KnownSum],
    logged: bool,
) -> Evidence:
    """From the faster series' values (T, m), with their gaps filled."""
    adjusted, changes = indicators.history(values, exog)
    known = indicators.known_columns(slow, figures[-1].last, 0, exog)
    return Evidence(
        list(map(in_logs, figures)) if logged else figures,
        np.hstack([known, adjusted, np.nan_to_num(changes)]),
        indicators.turbulence(changes)[0],
    )


def _rescaled(paths: np.ndarray, figures: list[KnownSum]) -> np.ndarray:
    """Logs do not add up as the values do, so each period is scaled to its figure."""
    for each in figures:
        paths[:, each.rows] *= each.value / (paths[:, each.rows] @ each.weights)[:, None]
    return paths
