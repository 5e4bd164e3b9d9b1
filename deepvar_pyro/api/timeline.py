"""A fit's series through history and future, read from its simulated paths in the units asked for."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from deepvar_pyro.api.views import SeriesView
from deepvar_pyro.data.calendar import label_text
from deepvar_pyro.data.sample import Sample
from deepvar_pyro.data.sums import SlowSeries, latent_sample, published_rows, slow_labels
from deepvar_pyro.data.transforms import undo_transforms
from deepvar_pyro.errors import DataError


class Simulated(NamedTuple):
    """Paths of the modelled series."""

    pick: np.ndarray  # (n,): the posterior draw behind each
    paths: np.ndarray  # (n, j, edge + periods, m)
    edge: int  # the periods of the sample with which they start


@dataclass(frozen=True, eq=False)
class Timeline:
    """The series that views are made of. A gap in the history takes each path's own value."""

    fitted: Sample  # as the fit has it
    completed: Callable[[slice], np.ndarray]  # the data with each draw's values in its gaps
    levels: bool  # whether transforms are undone
    future: pd.Index | None = None
    slow: Sequence[SlowSeries] = ()

    @cached_property
    def sample(self) -> Sample:
        """The sample as the paths continue it, in which a slower series is its latent path."""
        return latent_sample(self.fitted, self.slow)

    @property
    def history(self) -> pd.DataFrame:
        """The data in these units."""
        return self.sample.levels if any(map(self.undoes, self.sample.names)) else self.sample.data

    @cached_property
    def series(self) -> dict[str, SeriesView]:
        """Each series as the forecast shows it: in these units, and at the frequency of the rows."""
        index = self.history.index.append(self.future)
        return {name: self._series(name, index) for name in self.sample.names}

    @cached_property
    def scope(self) -> dict[str, SeriesView]:
        """Each series as a view's text means it: in the data's own units, and at its own frequency."""
        if not self.levels:
            return replace(self, levels=True).scope
        return self.series | {each.name: self.published(each) for each in self.slow}

    def undoes(self, name: str) -> bool:
        """Whether this series' paths differ from the model's."""
        return self.levels and self.sample.transforms[name] != "level"

    def _series(self, name: str, index: pd.Index) -> SeriesView:
        transform = self.fitted.transforms[name]
        slow = next((each for each in self.slow if each.name == name), None)
        # The latent path of differences, or of logarithms that are summed, is no level of the series.
        no_level = slow is not None and (
            "diff" in transform or (transform == "log" and slow.how in ("sum", "growth"))
        )
        return SeriesView(
            index,
            len(self.history),
            name,
            self.history[name].to_numpy(dtype=float),
            partial(self.read, name),
            modelled="" if transform == "level" or (self.levels and not no_level) else transform,
            positive=self.undoes(name) and transform.startswith("log"),
            published=self.published(slow) if slow and no_level and self.levels else None,
        )

    # A slower series at its own frequency.

    def published(self, slow: SlowSeries) -> SeriesView:
        """A slower series' figures as they come out, in these units."""
        assert self.future is not None
        transform = self.fitted.transforms[slow.name]
        table = self.fitted.levels if self.levels else self.fitted.data
        known = published_rows(table, slow)
        ends = np.arange(known[0], len(table) + len(self.future), slow.span)
        index = slow_labels(table.index, ends, slow.span)
        history = table[[slow.name]].iloc[known].set_axis(index[: len(known)])
        overhang = len(table) - 1 - int(known[-1])
        return SeriesView(
            index,
            len(known),
            slow.name,
            history[slow.name].to_numpy(dtype=float),
            partial(self._read_published, slow, history, overhang),
            span=slow.span,
            overhang=overhang,
            modelled="" if self.levels or transform == "level" else transform,
            positive=self.levels and transform.startswith("log"),
        )

    def _read_published(
        self, slow: SlowSeries, history: pd.DataFrame, overhang: int, simulated: Simulated, rows: slice
    ) -> np.ndarray:
        """The figures (rows, n, j): as published, and then each path's weighted sums of its latent rows."""
        past = history[slow.name].iloc[rows]
        if past.isna().any():
            raise _no_value(slow.name, past.isna().idxmax())
        values = np.empty((rows.stop - rows.start, *simulated.paths.shape[:2]))
        values[: len(past)] = past.to_numpy()[:, None, None]
        if rows.stop > len(history):
            stops = slow.span * np.arange(1, rows.stop - len(history) + 1) - overhang
            start = int(stops[0]) - len(slow.weights)
            latent = self._modelled(slow.name, simulated, start, int(stops[-1]))
            windows = np.lib.stride_tricks.sliding_window_view(latent, len(slow.weights), axis=-1)
            future = windows[..., :: slow.span, :] @ slow.weights
            if self.levels:
                future = undo_transforms(future[..., None], history, self.fitted.transforms)[..., 0]
            values[len(past) :] = np.moveaxis(future[..., max(rows.start - len(history), 0) :], -1, 0)
        return values

    # A series at the frequency of the rows.

    def read(self, name: str, simulated: Simulated, rows: slice) -> np.ndarray:
        """One series over these rows of the timeline: (rows, n, j)."""
        observed = self.history[name].to_numpy(dtype=float)
        values = np.empty((rows.stop - rows.start, *simulated.paths.shape[:2]))
        past = observed[rows]
        values[: len(past)] = past[:, None, None]
        for gap in np.flatnonzero(np.isnan(past)):
            offset = rows.start + int(gap) - len(observed)
            values[gap] = self._from_model(name, simulated, offset, offset + 1)[..., 0]
        if rows.stop > len(observed):
            future = self._from_model(name, simulated, 0, rows.stop - len(observed))
            values[len(past) :] = np.moveaxis(future[..., max(rows.start - len(observed), 0) :], -1, 0)
        return values

    def _from_model(self, name: str, simulated: Simulated, start: int, stop: int) -> np.ndarray:
        """The model's values (n, j, periods) from `start` to `stop`, counted from the first period ahead."""
        data = self.sample.data[name]
        if start < -len(data):
            raise _no_value(name, self.history.index[start])
        if not self.undoes(name):
            return self._modelled(name, simulated, start, stop)
        # Changes that are missing just before `start` bridge from the last level that is known.
        (seen,) = np.nonzero(data.notna().to_numpy()[: len(data) + start])
        bridge = len(data) + start - (int(seen[-1]) + 1 if seen.size else 0)
        values = self._modelled(name, simulated, start - bridge, stop)[..., None]
        levels = self.sample.levels[[name]].iloc[: len(self.sample.levels) + start]
        filled = values[..., :bridge, :] if bridge else None
        with np.errstate(over="ignore"):
            return undo_transforms(values[..., bridge:, :], levels, self.sample.transforms, filled)[..., 0]

    def _modelled(self, name: str, simulated: Simulated, start: int, stop: int) -> np.ndarray:
        pick, paths, edge = simulated
        column = self.sample.names.index(name)
        drawn = paths[..., max(start + edge, 0) : max(stop + edge, 0), column]
        if start >= -edge:
            return drawn
        earlier = self.completed(slice(start, min(stop, -edge) or None))[..., column]
        earlier = np.broadcast_to(earlier[pick % len(earlier), None], (*paths.shape[:2], earlier.shape[1]))
        return np.concatenate([earlier, drawn], axis=-1)


def _no_value(name: str, time: object) -> DataError:
    return DataError(f"{name!r} has no value at {label_text(time)}, and this needs one. Look less far back.")
