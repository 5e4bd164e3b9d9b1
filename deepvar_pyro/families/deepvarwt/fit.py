"""Fits of DeepVARwT, and of VAR in its mean-adjusted form."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.news import Dynamics, Figures, impacts
from deepvar_pyro.analysis.paths import Future, Paths, Run, Simulator, lagged_part, linear_run, simulate
from deepvar_pyro.api.arviz_bridge import predictive_groups
from deepvar_pyro.api.base import choose_method
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.latent import Imputed, Volatility, label_imputed
from deepvar_pyro.api.nowcast import Move, NowcastingFit, regressors_after
from deepvar_pyro.api.pyro_program import PyroProgram
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.calendar import future_index
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import KnownSum
from deepvar_pyro.families.deepvarwt.design import Design, design_of
from deepvar_pyro.families.deepvarwt.options import CausalModel
from deepvar_pyro.families.deepvarwt.shocks import ShockScales, pointwise_log_density
from deepvar_pyro.families.deepvarwt.sums import sum_matrix
from deepvar_pyro.inference.methods import MAP, NUTS, SVI
from deepvar_pyro.inference.runtime import Stream, generator

COMPONENTS = {"season": "season", "effect": "regressors"}  # every other block belongs to the trend
NEWS_DRAWS = 200  # each costs two sparse factorisations
PRIOR_DRAWS = 500


class CausalFit(LinearFit, NowcastingFit):
    """Draws of a causal VAR around its mean, with the values in any gaps and the shocks' changing scales."""

    model: CausalModel

    def imputed(self) -> Imputed:
        """The missing cells with their intervals: gaps, a ragged edge, and each slower series' latent path.

        Returns
        -------
        Imputed
            Draw by draw, it adds up to the published values of slower series, and to the known change
            across a hole in a differenced one.
        """
        latent = self.state.groups["latent"]
        sd = latent["missing_sd"].to_numpy() if "missing_sd" in latent else None
        missing = np.isnan(self._design.observed)
        return label_imputed(flat(latent["missing"]), self.state.chains, self.state.sample.data, missing, sd)

    def _moves(self, later: Sample, target: KnownSum, exog: object) -> list[Move]:
        shape = max(len(later.data), target.rows.stop), len(later.names)
        earlier_figures = self._design.figures()
        later_figures = Design(self.model, later).figures()
        was = {_place(each): each.value for each in earlier_figures}
        now = {_place(each): each.value for each in later_figures}
        revised = np.array([now.get(place, value) for place, value in was.items()])
        found = impacts(
            self._dynamics(shape[0], exog),
            Figures(sum_matrix(earlier_figures, shape), np.array(list(was.values()))),
            revised,
            Figures(sum_matrix(later_figures, shape), np.array(list(now.values()))),
            sum_matrix([target], shape).toarray()[0],
        )
        return [
            Move(figure.last, figure.series, "revised", figure.value, value, impact)
            for figure, value, impact in zip(earlier_figures, revised, found.of_revisions, strict=True)
            if not np.isclose(value, figure.value, rtol=1e-12, atol=0)
        ] + [
            Move(figure.last, figure.series, "new", expected, figure.value, impact)
            for figure, expected, impact in zip(
                later_figures, found.expected, found.of_surprises, strict=True
            )
            if _place(figure) not in was
        ]

    def _dynamics(self, periods: int, exog: object) -> Dynamics:
        """Evenly spaced draws over this many periods from the sample's first."""
        sample = self.state.sample
        known = len(sample.data)
        pick = np.arange(self.state.count)[:: 1 + (self.state.count - 1) // NEWS_DRAWS]
        regressors = sample.exog.to_numpy(dtype=float)
        scales = self._scales.past(np.arange(known))[pick]
        if periods > known:
            regressors = np.vstack([regressors, regressors_after(sample, exog, periods - known)])
            rng = generator(self.seed, Stream.FORECAST)
            scales = np.hstack([scales, self._scales.future(pick, periods - known, rng)])
        mean = sum(self._mean_parts(np.arange(periods), regressors, pick).values(), np.zeros(()))
        return Dynamics(self._A[pick], self._L[pick], mean, scales, self._design.series_sd)

    def volatility(self) -> Volatility:
        """The scale of each series' one-step errors over the sample.

        Returns
        -------
        Volatility
        """
        data = self.state.sample.data
        check_cells("The volatility", 3 * self.state.count * data.size, "Fit with fewer draws.")
        variances = np.exp(2 * self._scales.log_volatility(np.arange(len(data)))) @ (self._L**2).mT
        times = data.index.rename("time")
        return Volatility(labelled(np.sqrt(variances), self.state.chains, time=times, series=list(data)))

    def posterior_given_trend(
        self, method: str | NUTS | SVI = "nuts", *, progress: bool | None = None
    ) -> Self:
        """The second stage after MAP: the posterior of the VAR block, with this fit's trend held fixed.

        Parameters
        ----------
        method : "nuts", "svi", or their settings
            How to draw from it.
        progress : bool, optional
            Show bars on standard error; by default, only when that is a terminal.

        Returns
        -------
        Fit
            Its bands leave out all doubt about the trend.
        """
        if not isinstance(self.method, MAP) or not self._design.has_trend:
            raise ValueError(
                'Only a DeepVARwT fitted by "map" has a trained trend to hold fixed. Fit one first.'
            )
        options: dict[str, Any] = {"trend_uncertainty": "none", "trend_training": self.method}
        model = replace(self.model, **options)
        if isinstance(choose_method(model, method), MAP):
            raise ValueError('The second stage draws from a posterior: use "nuts" or "svi".')
        return self._refit(model, method, progress)

    @cached_property
    def residuals(self) -> pd.DataFrame:
        """The data less their one-step-ahead means; NaN at gaps and named outliers, and just after them.

        A slower series has none, and enters the others' means by its latent path's posterior mean.
        """
        missing = np.isnan(self._design.observed)
        data = self.state.sample.data.mask(missing)
        for each in self._slow:
            drawn = self.state.groups["latent"]["missing"].mean(("chain", "draw")).to_numpy()
            data[each.name] = drawn[np.nonzero(missing)[1] == each.column]
        return (data - self._one_step(data, self.state.sample.exog)).mask(missing).iloc[self.lags :]

    def _standardised_residuals(self) -> pd.DataFrame:
        if not self._slow:
            return super()._standardised_residuals()
        table = self.residuals
        if (
            scales := self._shock_scales()
        ) is not None:  # the shocks cannot be told apart without every series
            table = table / np.sqrt(scales[-1, self.lags :] ** 2 @ self._L[-1].T ** 2)
        return table.drop(columns=[each.name for each in self._slow])

    @cached_property
    def _design(self) -> Design:
        return design_of(self.model, self.state)

    @cached_property
    def _scales(self) -> ShockScales:
        return ShockScales(self.posterior, self.state.groups["latent"], len(self.state.sample.data))

    def _mean_parts(
        self, positions: np.ndarray, exog: np.ndarray, pick: np.ndarray | None
    ) -> dict[str, np.ndarray]:
        """The parts of mu at these periods, (draws, periods, m): for the picked draws, or their mean."""
        design = self._design
        columns, known = design.columns(positions, exog)
        known = known * design.series_sd + (0.0 if "intercept" in columns else design.centre)
        parts = {"trend": np.tile(known, (1 if pick is None else len(pick), 1, 1))}
        for name, values in columns.items():
            drawn = flat(self.posterior[name]).reshape(self.state.count, values.shape[1], -1)
            values = values * design.regressor_sd if name == "effect" else values
            part = COMPONENTS.get(name, "trend")
            parts[part] = parts.get(part, 0) + values @ (
                drawn.mean(axis=0)[None] if pick is None else drawn[pick]
            )
        return parts

    def _in_sample(self, pick: np.ndarray | None) -> dict[str, np.ndarray]:
        exog = self.state.sample.exog.to_numpy(dtype=float)
        return self._mean_parts(np.arange(len(exog)), exog, pick)

    def _components(self) -> dict[str, np.ndarray]:
        check_cells(
            "The components", 2 * self.state.count * self.state.sample.data.size, "Fit with fewer draws."
        )
        return self._in_sample(np.arange(self.state.count))

    def _mean_trend(self) -> np.ndarray:
        return self._in_sample(None)["trend"][0]

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        observed = self._design.observed
        gaps = np.isnan(observed)
        if not gaps[periods].any():
            return observed[None, periods]
        values = np.tile(observed[periods], (self.state.count, 1, 1))
        cell = gaps.cumsum().reshape(gaps.shape) - 1
        values[:, gaps[periods]] = flat(self.state.groups["latent"]["missing"])[
            :, cell[periods][gaps[periods]]
        ]
        return values

    def _shock_scales(self) -> np.ndarray | None:
        return self._scales.past(np.arange(len(self.state.sample.data))) if self._scales.vary else None

    def _likelihood_cells(self) -> np.ndarray:
        return ~np.isnan(self._design.observed)

    def _pyro_program(self) -> PyroProgram:
        from deepvar_pyro.families.deepvarwt.program import causal_program

        return causal_program(self._design, self.method, self.state)

    def _has_outliers(self) -> bool:
        return bool(self.model.outliers)

    @property
    def _edge(self) -> int:
        """The last periods that are redrawn with each path. Where sums tie them, each draw keeps its own."""
        return 0 if self._design.tied_rows else self._design.ragged_rows

    def _with_drawn_gaps(self, future: Future, count: int, rng: np.random.Generator) -> Paths:
        """A point estimate's paths, which start with their own draws of the cells that sums tie."""
        rows = slice(-self._design.tied_rows, None)
        covariance = self.state.groups["latent"]["last_covariance"].to_numpy()
        missing = np.isnan(self._design.observed[rows])
        units = self._design.series_sd[np.nonzero(missing)[1]]
        sizes, axes = np.linalg.eigh(covariance / np.outer(units, units))
        root = axes * np.sqrt(np.where(sizes > 1e-12 * sizes[-1], sizes, 0.0)) @ axes.T * units
        moves = np.zeros((count, *missing.shape))
        moves[:, missing] = rng.standard_normal((count, len(root))) @ root
        history = future.history + moves[:, len(missing) - self.lags :]
        ahead = simulate(future._replace(history=history), count, rng).draws
        return Paths(np.hstack([self._completed(rows) + moves, ahead]))

    def _paths(self, pick: np.ndarray, exog: np.ndarray, rng: np.random.Generator) -> Paths:
        draws_gaps = "last_covariance" in self.state.groups["latent"]
        # Paths that share one normal distribution have analytic intervals.
        draws = pick[:1] if self.state.count == 1 and not (self._scales.vary or draws_gaps) else pick
        horizon = len(exog)
        future = self._calm_future(draws, exog)
        if (bends := self._bend_factor(horizon)) is not None:
            noise = rng.standard_normal((len(draws), bends.shape[1], future.mean.shape[-1]))
            future.mean[:, -horizon:] += bends @ noise * flat(self.posterior["bend_scale"])[draws, None]
        future.scales[:, -horizon:] = self._scales.future(draws, horizon, rng)
        if draws_gaps:
            return self._with_drawn_gaps(future, len(pick), rng)
        return simulate(future, len(pick), rng, self._known_edge())

    def _simulator(self, exog: np.ndarray) -> Simulator:
        m = len(self.state.sample.names)
        edge = self._edge
        calm = self._calm_future(np.arange(self.state.count), exog)
        bends = self._bend_factor(len(exog))
        if bends is not None:  # made lower triangular, so that no period depends on later noise
            bends = np.linalg.qr(np.pad(bends.T, ((0, len(exog)), (0, 0)))).R.T

        def scales(pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
            return np.hstack([calm.scales[pick, :edge], self._scales.future_from(pick, noise[:, edge:])])

        def prepare(pick: np.ndarray, noise: np.ndarray) -> Run:
            future = calm.part(pick, noise.shape[1])._replace(scales=scales(pick, noise))
            run = linear_run(future, self._known_edge())
            if bends is None:
                return run
            ahead = noise.shape[1] - edge
            sizes = flat(self.posterior["bend_scale"])[pick, None, None]

            def with_bends(shocks: np.ndarray) -> np.ndarray:
                paths = run(shocks[..., :m])
                steps = np.tensordot(shocks[:, :, edge:, m:], bends[:ahead, :ahead], (2, 1)).mT
                paths[:, :, edge:] += steps * sizes
                return paths

            return with_bends

        def factors(pick: np.ndarray, noise: np.ndarray) -> np.ndarray:
            return self._L[pick, None] * scales(pick, noise)[:, :, None]

        width = m if bends is None else 2 * m
        return Simulator(prepare, width, self._scales.noise_width, edge, factors, linear=True)

    def _known_edge(self) -> np.ndarray | None:
        """What was observed in the periods that each path redraws."""
        return self._design.observed[-self._edge :] if self._edge else None

    def _calm_future(self, pick: np.ndarray, exog: np.ndarray) -> Future:
        """From the ragged edge on, before any new bends of the trend and with future scales of one."""
        periods = len(self.state.sample.data)
        lags = self.lags
        origin = periods - self._edge
        regressors = np.vstack([self.state.sample.exog.to_numpy(dtype=float)[origin - lags :], exog])
        parts = self._mean_parts(np.arange(origin - lags, periods + len(exog)), regressors, pick)
        mean = np.sum(list(parts.values()), axis=0)
        known = self._completed(slice(origin - lags, origin))
        history = known[pick % len(known)] - mean[:, :lags]
        mean = mean[:, lags:]
        scales = np.ones(mean.shape)
        scales[:, : self._edge] = self._scales.past(np.arange(origin, periods))[pick]
        return Future(self._A[pick], self._L[pick], history, 0 * mean[:1], mean, scales)

    def _bend_factor(self, horizon: int) -> np.ndarray | None:
        """F (horizon, k): the trend departs by F times standard normals, in units of `bend_scale`."""
        basis = self._design.basis
        if basis is None or basis.bend_sizes is None:
            return None
        return basis.new_bends(basis.states(basis.clock.periods + horizon))

    def _one_step(self, table: pd.DataFrame, exog: pd.DataFrame) -> np.ndarray:
        dated = self._design.has_trend or self._design.model.season or "polynomial" in self.posterior
        positions = self._positions(table.index) if dated else np.arange(len(table))
        regressors = exog.to_numpy(dtype=float)
        y = table.to_numpy()[None]
        total = np.zeros((max(len(table) - self.lags, 0), table.shape[1]))
        # A and mu are correlated over draws, so average the prediction itself, in chunks to spare memory.
        for pick in np.array_split(
            np.arange(self.state.count), 1 + self.state.count * table.size // 8_000_000
        ):
            mean = sum(self._mean_parts(positions, regressors, pick).values(), np.zeros(()))
            total += (mean[:, self.lags :] + lagged_part(self._A[pick], y - mean)).sum(axis=0)
        return np.vstack(
            [np.full((len(table) - len(total), table.shape[1]), np.nan), total / self.state.count]
        )

    def _trend_table(self, horizon: int) -> pd.DataFrame | None:
        data = self.state.sample.data
        exog = self.state.sample.exog
        if not self._design.has_trend and "polynomial" not in self.posterior:
            return None
        times = data.index.append(future_index(data.index, horizon))
        no_regressors = np.zeros((len(times), exog.shape[1]))
        trend = self._mean_parts(np.arange(len(times)), no_regressors, None)["trend"][0]
        rows = pd.MultiIndex.from_product([times, data.columns], names=["time", "series"])
        return rows.to_frame(index=False).assign(mean=trend.ravel())

    def _arviz_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        return self._predictive_groups(rng) | (self._prior_groups(rng) if self.state.count > 1 else {})

    def _predictive_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        """Each period given those before it, from the first that has all its lags."""
        data = self.state.sample.data
        lags = self.lags
        y = self._completed()
        mean = sum(self._components().values(), np.zeros(()))
        predicted = mean[:, lags:] + lagged_part(self._A, y - mean)
        scales = np.exp(self._scales.log_volatility(np.arange(lags, len(data))))
        noise = rng.standard_normal(predicted.shape)
        shocks = noise * scales * self._scales.fresh_mixing(np.arange(len(noise)), len(data) - lags, rng)
        seen = ~np.isnan(self._design.observed[lags:])
        nu = flat(self.posterior["nu"])[:, None] if "nu" in self.posterior else None
        sd = self._design.series_sd
        density = pointwise_log_density(
            (y[:, lags:] - predicted) / sd, self._L / sd[:, None], scales, seen, nu
        )
        times = data.index[lags:].rename("time")
        any_seen = seen.any(axis=1)
        return predictive_groups(
            labelled((density - seen @ np.log(sd))[:, any_seen], self.state.chains, time=times[any_seen]),
            labelled(predicted + shocks @ self._L.mT, self.state.chains, time=times, series=list(data)),
        )

    def _prior_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        from deepvar_pyro.families.deepvarwt.draws import as_posterior
        from deepvar_pyro.families.deepvarwt.posterior import draw_prior

        design = self._design
        data = self.state.sample.data
        problem = design.problem(
            stochastic="volatility_step" in self.posterior, student="nu" in self.posterior
        )
        drawn, y = draw_prior(problem, PRIOR_DRAWS, rng)
        y = (design.centre + design.series_sd * (y + design.fixed_trend))[:, self.lags :]
        predictive = labelled(y, 1, time=data.index[self.lags :].rename("time"), series=list(data))
        return {
            "prior": as_posterior(design, problem, drawn, 1),
            "prior_predictive": predictive.to_dataset(name="y"),
        }

    def _forecast_note(self) -> str:
        fixed = self._design.trend_is_fixed
        caution = "Taking the trained trend as known usually makes the intervals far too narrow."
        latent = [
            f"{each.name} is its latent path in every row, as modelled; a nowcast has its own periods."
            for each in self._slow
        ]
        return " ".join([super()._forecast_note(), *[caution] * fixed, *latent]).strip()

    def _details(self) -> list[str]:
        errors = "Student-t" if "nu" in self.posterior else "normal"
        kind = "stochastic" if "volatility_step" in self.posterior else "constant"
        slower = [f"{each.name}: {each.description}" for each in self._slow]
        return [*slower, f"Shocks: {errors}, with {kind} volatility"]


def _place(figure: KnownSum) -> tuple[int, int, int]:
    return figure.series, figure.rows.start, figure.last
