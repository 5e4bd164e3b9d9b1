"""A fitted LSTM trend as something to evaluate at any period, and to save."""

from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from deepvar_pyro.models.states import Clock, states


@dataclass(frozen=True, eq=False)
class TrendBasis:
    """trend = states @ fixed + sum over blocks of (states @ projection) @ coefficients, standardised."""

    networks: np.ndarray  # (network, row, gate)
    clock: Clock
    projections: dict[str, np.ndarray] = field(default_factory=dict)  # each (units + 1, k)
    fixed: np.ndarray | None = None  # (units + 1, m): a readout that is taken as known
    bend_sizes: np.ndarray | None = None  # (units + 1): each unit's prior readout sd at a bend scale of 1

    def states(self, stop: int) -> np.ndarray:
        return states(self.networks, self.clock, stop)

    def beside(self, other: "TrendBasis") -> "TrendBasis":
        """These prior networks and the other's as one ensemble, on the other's richer clock."""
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
        """F (h, k), from the states up to the horizon: the trend departs by F z, z standard normal.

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
        if self.fixed is not None:
            arrays["fixed"] = (("unit", "series"), self.fixed)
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
            saved["fixed"].to_numpy() if "fixed" in saved else None,
            saved["bend_sizes"].to_numpy() if "bend_sizes" in saved else None,
        )
