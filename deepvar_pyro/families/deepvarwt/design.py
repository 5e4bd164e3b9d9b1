"""A model and a sample laid out as a regression on the standardised scale."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from deepvar_pyro.analysis.columns import polynomial, seasonal
from deepvar_pyro.api.draws import flat
from deepvar_pyro.api.state import State
from deepvar_pyro.data.limits import check_cells
from deepvar_pyro.data.sample import Sample, season_length
from deepvar_pyro.data.sums import KnownSum, SlowSeries, first_unpublished, known_sums, slow_series
from deepvar_pyro.errors import DataError
from deepvar_pyro.families.deepvarwt.kernels.rows import Slack
from deepvar_pyro.families.deepvarwt.network import LSTM, Clock, Network
from deepvar_pyro.families.deepvarwt.options import CausalModel, without_outliers
from deepvar_pyro.families.deepvarwt.priors import moments
from deepvar_pyro.families.deepvarwt.problem import Block, Problem
from deepvar_pyro.families.deepvarwt.states import states
from deepvar_pyro.families.deepvarwt.sums import with_sums

# Optimisers and samplers amplify rounding error, so a change of units must not leave any.
DIGITS = 9
LONGEST_EDGE = 40
# By block of columns, the field of `Priors` that is on its coefficients, or on their learnt scale.
COEFFICIENT_PRIORS = {"intercept": "intercept", "polynomial": "intercept", "effect": "regressor"}
SCALE_PRIORS = {"drift": "log_drift_scale", "readout": "log_drift_scale", "season": "log_season_scale"}


@dataclass(frozen=True, eq=False)
class TrendBasis:
    """LSTM states as columns. Each block adds (states @ projection) @ coefficients to the trend."""

    networks: np.ndarray  # (network, row, gate)
    clock: Clock
    projections: dict[str, np.ndarray] = field(default_factory=dict)  # each (units + 1, k)
    bend_sizes: np.ndarray | None = None  # (units + 1): each unit's prior readout sd at a bend scale of 1

    def states(self, stop: int) -> np.ndarray:
        return states(self.networks, self.clock, stop)

    def beside(self, other: "TrendBasis") -> "TrendBasis":
        """Join this basis's prior networks and the other's into one ensemble, on the other's clock."""
        extra = other.networks.shape[1] - self.networks.shape[1]
        mine, theirs = (networks[:, 0].size // 4 for networks in (self.networks, other.networks))

        def padded(array: np.ndarray, at: int, count: int, axis: int = 0) -> np.ndarray:
            return np.insert(array, np.full(count, at), 0.0, axis=axis)

        return TrendBasis(
            np.concatenate([padded(self.networks, -1, extra, axis=1), other.networks]),
            other.clock,
            {name: padded(each, -1, theirs) for name, each in self.projections.items()}
            | {name: padded(each, 0, mine) for name, each in other.projections.items()},
            bend_sizes=None if self.bend_sizes is None else padded(self.bend_sizes, -1, theirs),
        )

    def new_bends(self, values: np.ndarray) -> np.ndarray:
        """Return F (h, k), such that the future trend departs from its mean by F z, z standard normal.

        These are the bends that the sample says nothing about: those too small to keep, and those to come.
        """
        periods = self.clock.periods
        kept = np.hstack([values[:, -1:], *(values @ projection for projection in self.projections.values())])
        fitted = np.linalg.lstsq(kept[:periods], values[:periods], rcond=None)[0]
        rest = values[periods - 1 :] - kept[periods - 1 :] @ fitted
        left, sizes, _ = np.linalg.svd(self.bend_sizes * (rest[1:] - rest[0]), full_matrices=False)
        return left * sizes * np.where(left[-1] < 0, -1.0, 1.0)

    def to_dataset(self) -> xr.Dataset:
        arrays: dict[str, tuple] = {
            name: (("unit", f"{name}_component"), each) for name, each in self.projections.items()
        }
        arrays |= {
            "networks": (("network", "row", "gate"), self.networks),
            "clock": (("setting",), np.array(self.clock)),
        }
        return xr.Dataset(
            arrays | ({} if self.bend_sizes is None else {"bend_sizes": (("unit",), self.bend_sizes)})
        )

    @classmethod
    def from_dataset(cls, saved: xr.Dataset) -> "TrendBasis":
        periods, powers, reciprocals = saved["clock"].to_numpy().tolist()
        return cls(
            saved["networks"].to_numpy(),
            Clock(periods, powers, bool(reciprocals)),
            {
                name: saved[name].to_numpy()
                for name in ("drift", "bend", "readout", "tangent")
                if name in saved
            },
            saved["bend_sizes"].to_numpy() if "bend_sizes" in saved else None,
        )


@dataclass(frozen=True, eq=False)
class Design:
    """The columns of the mean and the standardised series: what estimation and forecasts both start from."""

    model: CausalModel
    sample: Sample
    trend_degree: int = 0
    basis: TrendBasis | None = None
    uses_sums: bool = True  # False for a fit that was made without them
    network: Network | None = None  # draws the trend, in place of a basis
    weights: np.ndarray | None = None  # (size): the network's, if they are taken as known
    drawn_weights: np.ndarray | None = None  # (draws, size): otherwise, those of each draw of a fit
    _paths: list[np.ndarray] = field(default_factory=list, init=False, repr=False)  # of the drawn weights

    @property
    def has_trend(self) -> bool:
        """Whether a network or a basis draws a trend; a VAR has at most a polynomial."""
        return self.network is not None or self.basis is not None

    @property
    def trend_is_fixed(self) -> bool:
        """Whether the trend is a trained network's, taken as known."""
        return self.weights is not None

    def trend_groups(self) -> dict[str, xr.Dataset]:
        """What a fit must save of its trend, for `design_of` to restore it."""
        if self.network is None:
            return {"trend": self.basis.to_dataset()} if self.basis else {}
        saved = xr.Dataset({"time_powers": self.network.clock.powers})
        if isinstance(self.network, LSTM):
            saved["hidden_size"] = self.network.hidden
        else:
            saved["fingerprint"] = (("period", "series"), self.network.fingerprint())
        if self.weights is not None:
            saved["weights"] = ("weight", self.weights)
        return {"network": saved}

    def drawn_trend(self, positions: np.ndarray, pick: np.ndarray | None) -> np.ndarray | float:
        """The trend that drawn weights add, in the user's units: (draws, periods, m), or 0 without any.

        It is for the draws numbered in `pick`, or for their mean if that is None.
        """
        if self.network is None or self.drawn_weights is None:
            return 0.0
        stop = max(positions.max() + 1, len(self.observed))
        if (
            not self._paths or self._paths[0].shape[1] < stop
        ):  # a user's module can take seconds over all draws
            check_cells(
                "The trend", len(self.drawn_weights) * stop * len(self.centre), "Fit with fewer draws."
            )
            self._paths[:] = [self.network.trend(self.drawn_weights, stop)]
        paths = self._paths[0]
        chosen = paths[:, positions].mean(axis=0)[None] if pick is None else paths[np.ix_(pick, positions)]
        return self.series_sd * chosen

    @cached_property
    def slow(self) -> list[SlowSeries]:
        return slow_series(self.sample.levels, self.model.mixed)

    @cached_property
    def published(self) -> np.ndarray:
        """The data in the user's units, NaN in gaps and in the periods named as outliers."""
        return without_outliers(self.sample.data, self.model.outliers)

    @cached_property
    def observed(self) -> np.ndarray:
        """`published` without the slower series, whose values are sums and not cells."""
        cells = self.published.copy(order="K")
        cells[:, [each.column for each in self.slow]] = np.nan
        return cells

    @cached_property
    def sums(self) -> list[KnownSum]:
        """The known sums of cells, such as a slower series' figures, in the user's units."""
        every_row = pd.DataFrame(0.0, self.sample.data.index, [0])
        outlying = np.isnan(without_outliers(every_row, self.model.outliers)[:, 0])
        return known_sums(self.sample, self.slow, outlying) if self.uses_sums else []

    @cached_property
    def counted(self) -> np.ndarray:
        """Whether the likelihood has a term for each cell (T, m). A sum counts at its last cell."""
        cells = ~np.isnan(self.observed)
        for each in self.sums:
            cells[each.last, each.series] = True
        return cells

    def figures(self) -> list[KnownSum]:
        """Every known sum, and each observed cell as a sum of one term."""
        cells = np.argwhere(~np.isnan(self.observed)).tolist()
        single = [KnownSum(series, row, np.ones(1), self.observed[row, series]) for row, series in cells]
        return sorted(single + self.sums, key=lambda each: (each.last, each.series))

    @cached_property
    def centre(self) -> np.ndarray:
        return np.nanmean(self._per_row, axis=0)

    @cached_property
    def series_sd(self) -> np.ndarray:
        return np.nanstd(self._per_row, axis=0)

    @cached_property
    def _per_row(self) -> np.ndarray:
        """`published`, with each slower series at the constant value for a row that would give it."""
        values = self.published.copy(order="K")
        for each in self.slow:
            values[:, each.column] /= each.weights.sum()
        return values

    @cached_property
    def regressor_sd(self) -> np.ndarray:
        return self.sample.exog.to_numpy(dtype=float).std(axis=0)

    @cached_property
    def standardised(self) -> np.ndarray:
        """The standardised series. Cells known only through sums hold one path that has those sums."""
        return self._with_sums[0]

    @cached_property
    def _with_sums(self) -> tuple[np.ndarray, Slack | None]:
        def standard(known: KnownSum) -> KnownSum:
            centred = known.value - self.centre[known.series] * known.weights.sum()
            return known._replace(value=centred / self.series_sd[known.series])

        return with_sums((self.observed - self.centre) / self.series_sd, list(map(standard, self.sums)))

    @property
    def unstandardised(self) -> np.ndarray:
        """`standardised` in the user's units."""
        return np.where(
            np.isnan(self.observed), self.centre + self.series_sd * self.standardised, self.observed
        )

    @cached_property
    def ragged_rows(self) -> int:
        """The length of the ragged edge: the periods after the last run of `lags` complete rows."""
        gaps = np.isnan(self.observed).any(axis=1)
        run = max(int(self.model.lags), 1)
        longest = min(LONGEST_EDGE, len(gaps) - run)
        return next(
            (edge for edge in range(longest) if not gaps[len(gaps) - edge - run :][:run].any()), longest
        )

    @cached_property
    def tied_rows(self) -> int:
        """The number of last periods that forecasts start from, if sums tie any of their cells; else 0."""
        periods = len(self.observed)
        rows = self.ragged_rows + int(self.model.lags)
        if not self.slow and all(each.last < periods - rows for each in self.sums):
            return 0
        starts = [first_unpublished(self.sample, each)[0].rows.start for each in self.slow]
        return max(rows, *(periods - start for start in starts), 1)

    @cached_property
    def log_jacobian(self) -> float:
        """What a log density loses in going from the standardised scale to the user's units."""
        return float(self.counted.sum(axis=0) @ np.log(self.series_sd))

    @cached_property
    def fixed_trend(self) -> np.ndarray:
        return self._in_sample[1]

    @cached_property
    def _in_sample(self) -> tuple[dict[str, np.ndarray], np.ndarray]:
        return self.columns(np.arange(len(self.observed)), self.sample.exog.to_numpy(dtype=float))

    def columns(self, positions: np.ndarray, exog: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """Return the mean's columns (periods, k) by block, and its fixed trend, at these periods."""
        periods = len(self.observed)
        known = np.zeros((len(positions), len(self.centre)))
        blocks = {"intercept": np.ones((len(positions), 1))}
        if self.basis:
            values = self.basis.states(positions.max() + 1)[positions]
            blocks |= {name: values @ projection for name, projection in self.basis.projections.items()}
        if self.network:
            blocks = {}  # a network has its own intercept
            if self.weights is not None:
                known = self.network.trend(self.weights, max(positions.max() + 1, periods))[positions]
        blocks["polynomial"] = polynomial(positions, periods, self.trend_degree)
        season = season_length(self.model.season, self.sample.data)
        blocks["season"] = seasonal(self.sample.season_phase(positions, season), season)
        average = self.sample.exog.to_numpy(dtype=float).mean(axis=0)
        blocks["effect"] = np.round((exog - average) / self.regressor_sd, DIGITS)
        return {name: block for name, block in blocks.items() if block.shape[1]}, known

    def point_problem(self) -> Problem:
        """Return the problem for MAP, where "auto" means constant volatility and normal errors."""
        stochastic = self.model.volatility == "stochastic"
        return self.problem(stochastic=stochastic, student=self.model.errors == "student", point=True)

    def problem(self, *, stochastic: bool = False, student: bool = False, point: bool = False) -> Problem:
        """The estimation problem. A point estimate learns no scales, so there each block's prior is fixed."""
        priors = self.model.priors
        columns, known = self._in_sample

        def block(name: str, values: np.ndarray) -> Block:
            if prior := COEFFICIENT_PRIORS.get(name):
                return Block(name, values, moments(priors, prior)[1], prior=prior)
            prior = SCALE_PRIORS.get(name, "log_bend_scale")
            return Block(name, values) if point else Block(name, values, 1.0, moments(priors, prior), prior)

        blocks = tuple(block(name, values) for name, values in columns.items())
        y = np.round(self.standardised, DIGITS) - known
        slow = tuple(each.column for each in self.slow)
        return Problem(
            y, int(self.model.lags), blocks, priors, stochastic, student, slack=self._with_sums[1], slow=slow
        )


def design_of(model: CausalModel, state: State) -> Design:
    """The design that a fit was made with."""
    degree = state.posterior.sizes.get("degree", 0)
    design = Design(model, state.sample, degree, uses_sums="known_sums" in state.facts)
    if "network" in state.groups:
        return _with_network(design, state.groups["network"], state.posterior)
    if (saved := state.groups.get("trend")) is None:
        return design
    basis = TrendBasis.from_dataset(saved)
    if "fixed" not in saved:
        return replace(design, basis=basis)
    # Formats 1 and 2 hold a trained LSTM as a basis with a fixed readout.
    readout = saved["fixed"].to_numpy()
    network = LSTM(basis.clock, readout.shape[1], len(readout) - 1)
    return replace(design, network=network, weights=np.append(basis.networks, readout))


def _with_network(design: Design, saved: xr.Dataset, posterior: xr.Dataset) -> Design:
    hidden = int(saved["hidden_size"]) if "hidden_size" in saved else None
    periods, m = design.sample.data.shape
    network = design.model._network(periods, m, hidden, int(saved["time_powers"]))
    assert network is not None
    weights = saved["weights"].to_numpy() if "weights" in saved else None
    drawn = flat(posterior["trend_weights"]) if weights is None else None
    if "fingerprint" in saved and not np.allclose(
        network.fingerprint(), saved["fingerprint"], rtol=1e-3, atol=1e-4, equal_nan=True
    ):
        raise DataError(
            "This trend is not the one that the fit was made with: the same weights give another path. "
            "Pass the class as it was then, with the same options, or fit again."
        )
    return replace(design, network=network, weights=weights, drawn_weights=drawn)
