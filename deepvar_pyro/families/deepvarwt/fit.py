"""Fits of DeepVARwT, and of VAR in its mean-adjusted form."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np
import xarray as xr

from deepvar_pyro.analysis.linear_process import LinearProcess, intercepts_around
from deepvar_pyro.analysis.news import Dynamics, Figures, impacts, sum_matrix
from deepvar_pyro.api.arviz_bridge import with_trend
from deepvar_pyro.api.bands import LinearDraws
from deepvar_pyro.api.base import choose_method
from deepvar_pyro.api.draws import flat, labelled
from deepvar_pyro.api.forecasting import point_estimate_note
from deepvar_pyro.api.latent import Imputed, label_imputed
from deepvar_pyro.api.nowcast import Move, NowcastingFit, regressors_after
from deepvar_pyro.api.pyro_program import PyroProgram
from deepvar_pyro.api.span import Span
from deepvar_pyro.api.structural import LinearFit
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import KnownSum
from deepvar_pyro.families.deepvarwt.design import Design, design_of
from deepvar_pyro.families.deepvarwt.options import CausalModel
from deepvar_pyro.families.deepvarwt.process import BendingProcess, TiedProcess
from deepvar_pyro.families.deepvarwt.shocks import ShockScales
from deepvar_pyro.inference.methods import MAP, NUTS, SVI, Given
from deepvar_pyro.inference.runtime import Stream, generator

COMPONENTS = {"season": "season", "effect": "regressors"}  # every other block belongs to the trend
NEWS_DRAWS = 200  # each costs two sparse factorisations
PRIOR_DRAWS = 500
TRAINED_ON_SAME_ROWS = (
    "This fit's log_likelihood is invalid for LOO, WAIC and az.compare: its trend was trained on the same "
    "rows, so leaving one out does not remove it, and the scores flatter the fit. Compare by dv.backtest."
)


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
        scales = self._scales.past(pick, slice(None))
        if periods > known:
            regressors = np.vstack([regressors, regressors_after(sample, exog, periods - known)])
            shape = len(pick), periods - known, self._scales.noise_width
            noise = generator(self.seed, Stream.FORECAST).standard_normal(shape)
            scales = np.hstack([scales, self._scales.future(pick, noise)])
        mean = sum(self._mean_parts(np.arange(periods), regressors, pick).values(), np.zeros(()))
        return Dynamics(self._A[pick], self._L[pick], mean, scales, self._design.series_sd)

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
        if self._map is None or not self._design.trend_is_fixed:
            raise ValueError(
                'Only a DeepVARwT fitted by "map" has a trained trend to hold fixed. Fit one first.'
            )
        options: dict[str, Any] = {"trend_uncertainty": "none", "trend_training": self._map}
        model = replace(self.model, **options)
        if isinstance(choose_method(model, method), MAP):
            raise ValueError('The second stage draws from a posterior: use "nuts" or "svi".')
        return self._refit(model, method, progress)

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
        parts["trend"] += design.drawn_trend(positions, pick)
        for name, values in columns.items():
            drawn = flat(self.posterior[name]).reshape(self.state.count, values.shape[1], -1)
            values = values * design.regressor_sd if name == "effect" else values
            part = COMPONENTS.get(name, "trend")
            parts[part] = parts.get(part, 0) + values @ (
                drawn.mean(axis=0)[None] if pick is None else drawn[pick]
            )
        return parts

    def _linear_draws(self, horizon: int = 0) -> LinearDraws:
        exog = self.state.sample.exog.to_numpy(dtype=float)
        all_scales = partial(self._scales.past, np.arange(self.state.count), slice(None))
        return LinearDraws(
            self.state,
            self._A,
            self._L,
            partial(self._mean_parts, np.arange(len(exog)), exog),
            self._completed,
            shock_scales=all_scales if self._scales.noise_width else None,
            has_outliers=bool(self.model.outliers),
        )

    def _completed(self, periods: slice = slice(None)) -> np.ndarray:
        observed = self._design.observed
        gaps = np.isnan(observed)
        if not gaps[periods].any():
            return observed[None, periods]
        drawn = flat(self.state.groups["latent"]["missing"])
        values = np.tile(observed[periods], (len(drawn), 1, 1))
        cell = gaps.cumsum().reshape(gaps.shape) - 1
        values[:, gaps[periods]] = drawn[:, cell[periods][gaps[periods]]]
        return values

    @property
    def _map(self) -> MAP | None:
        """The settings of MAP, if the draws are of its model."""
        method = self.method.of if isinstance(self.method, Given) else self.method
        return method if isinstance(method, MAP) else None

    def _pyro_program(self) -> PyroProgram:
        from deepvar_pyro.families.deepvarwt.program import causal_program

        return causal_program(self._design, self._map, self.state)

    def _with_sites(self, sites: dict[str, np.ndarray], chains: int) -> Self:
        from deepvar_pyro.families.deepvarwt.fit_state import given_state

        state = given_state(self._design, self.state, sites, chains, of_map=self._map is not None)
        return type(self)(self.model, Given(of=self._map), state)

    def _process(self, span: Span) -> LinearProcess:
        design = self._design
        has_trend = design.has_trend or "polynomial" in self.posterior
        positions = span.positions(self.state.sample, dated=has_trend or bool(self.model.season))

        def mean(pick: np.ndarray, rows: slice) -> np.ndarray:
            return sum(self._mean_parts(positions[rows], span.exog[rows], pick).values(), np.zeros(()))

        def mean_trend() -> np.ndarray:
            return self._mean_parts(positions, span.exog, None)["trend"][0]

        terms: dict[str, Any] = {
            "horizon": span.horizon,
            "count": self.state.count,
            "lags": self.lags,
            "A": self._A,
            "L": self._L,
            "intercepts": intercepts_around(mean, self._A),
        }
        if not span.is_sample:
            return LinearProcess(values=span.data.to_numpy(), **terms)
        terms |= {
            "values": design.observed,
            "completed": self._completed,
            "latent": tuple(each.column for each in self._slow),
            "scales": self._scales if self._scales.noise_width else None,
            "scale_width": self._scales.noise_width,
            "note": self._forecast_note(),
            "density_caveat": TRAINED_ON_SAME_ROWS if self._trend_was_trained else "",
            "trend": mean_trend if has_trend else None,
        }
        if (covariance := self.state.groups["latent"].get("last_covariance")) is not None:
            return TiedProcess(**terms, edge=design.tied_rows, covariance=covariance.to_numpy())
        # Where sums tie the last cells, each draw of a posterior keeps its own values in them.
        terms["edge"] = 0 if design.tied_rows else design.ragged_rows
        if span.horizon and (basis := design.basis) and basis.bend_sizes is not None:
            bends = basis.new_bends(basis.states(len(positions)))
            scale = flat(self.posterior["bend_scale"])
            return BendingProcess(**terms, extra_shocks=scale.shape[1], bends=bends, bend_scale=scale)
        return LinearProcess(**terms)

    @property
    def _trend_was_trained(self) -> bool:
        """Whether the trend, or the states that it is read from, were fitted before the posterior was."""
        return self._design.trend_is_fixed or "readout" in self.posterior

    def _forecast_note(self) -> str:
        caution = "Taking the trained trend as known usually makes the intervals far too narrow."
        latent = [
            f"{each.name} is its latent path in every row, as modelled; a nowcast has its own periods."
            for each in self._slow
        ]
        return " ".join(
            [point_estimate_note(self.state), *[caution] * self._design.trend_is_fixed, *latent]
        ).strip()

    def _own_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        groups = {}
        if self._design.has_trend or "polynomial" in self.posterior:
            groups["posterior"] = with_trend(self.state, self._linear_draws().components)
        # A user's own draws may have come from other priors.
        has_prior = self.state.count > 1 and not isinstance(self.method, Given)
        return groups | self._prior_groups(rng) if has_prior else groups

    def _prior_groups(self, rng: np.random.Generator) -> dict[str, xr.Dataset]:
        from deepvar_pyro.families.deepvarwt.draws import as_posterior
        from deepvar_pyro.families.deepvarwt.posterior import draw_prior
        from deepvar_pyro.families.deepvarwt.sites import fitted_problem, log_prior
        from deepvar_pyro.families.deepvarwt.weight_draws import (
            weights_log_prior,
            weights_posterior,
            weights_problem,
        )

        design = self._design
        data = self.state.sample.data
        problem = fitted_problem(design, self.posterior)
        if design.drawn_weights is None:
            drawn, y = draw_prior(problem, PRIOR_DRAWS, rng)
            prior = as_posterior(design, problem, drawn, 1)
            density = log_prior(design, problem, self.state)
        else:
            whole = weights_problem(design, problem)
            with_weights, y = whole.draw_prior(PRIOR_DRAWS, rng)
            prior = weights_posterior(design, whole, with_weights, 1)
            density = weights_log_prior(design, whole, self.state)
        y = (design.centre + design.series_sd * (y + design.fixed_trend))[:, self.lags :]
        predictive = labelled(y, 1, time=data.index[self.lags :].rename("time"), series=list(data))
        return {"prior": prior, "prior_predictive": predictive.to_dataset(name="y"), "log_prior": density}

    def _describe(self) -> list[str]:
        errors = "Student-t" if "nu" in self.posterior else "normal"
        kind = "stochastic" if "volatility_step" in self.posterior else "constant"
        slower = [f"{each.name}: {each.description}" for each in self._slow]
        return [*super()._describe(), *slower, f"Shocks: {errors}, with {kind} volatility"]


def _place(figure: KnownSum) -> tuple[int, int, int]:
    return figure.series, figure.rows.start, figure.last
