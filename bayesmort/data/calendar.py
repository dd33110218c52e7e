"""The one calendar: the dates of counts, the spans of periods, and the weights between them.

Time is in years, and 2020.0 is 1 January 2020. A five-year period is labelled by one year. The
UN's 2015-2020 runs from mid-year to mid-year and is labelled 2018, and 2015-2019 is labelled 2017.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

PERIOD = 5
# The UN's period that begins in 2015 is labelled 2018.
TO_LABEL = 3
NEW_YEAR, MID_YEAR, YEAR_END, MEAN = "1 January", "mid-year", "31 December", "mean"
# How far into its year a count stands. A mean population is taken for that of mid-year.
DATES = {NEW_YEAR: 0.0, MID_YEAR: 0.5, YEAR_END: 1.0, MEAN: 0.5}

Years = np.ndarray | Sequence[float]


def year_step(years: np.ndarray) -> int:
    """5 if the years are those of five-year data, else 1."""
    return PERIOD if len(years) > 1 and not (np.diff(years) % PERIOD).any() else 1


def period_reach(labels: np.ndarray, step: int) -> tuple[int, int]:
    """The calendar years before and after its label that a period reaches into.

    >>> period_reach(np.array([2018]), 5), period_reach(np.array([2017]), 5)
    ((3, 2), (2, 2))
    """
    return (0, 0) if step == 1 else (2, 2) if labels[0] % PERIOD == 2 else (TO_LABEL, 2)


def years_reached(labels: np.ndarray, step: int) -> np.ndarray:
    """The calendar years from the first period to the last: 2020 to 2100 for 2023, ..., 2098."""
    before, after = period_reach(labels, step)
    return np.arange(labels[0] - before, labels[-1] + after + 1)


def middles(labels: np.ndarray, step: int) -> np.ndarray:
    """The time at the middle of each year or period.

    >>> middles(np.array([2018]), 5), middles(np.array([2017]), 5), middles(np.array([2018]), 1)
    (array([2018.]), array([2017.5]), array([2018.5]))
    """
    before, after = period_reach(labels, step)
    return labels + (1 + after - before) / 2


def line_weights(at: Years, known: Years) -> np.ndarray:
    """Weights (at, known) of straight lines between values, which are held beyond the ends."""
    return np.transpose([np.interp(at, known, row) for row in np.eye(len(known))])


def span_weights(
    labels: np.ndarray, step: int, starts: Years, width: int, smooth: bool = False
) -> np.ndarray:
    """Weights (span, label) for a series' mean over `width` years from each time in `starts`.

    A value holds through its year or period, and missing ones lie on a line. With `smooth`, a
    five-year value instead stands at the middle of its period when single years are asked for.
    A span that the series does not cover has NaN, but its last half year may be lacking.

    >>> span_weights(np.arange(2015, 2021), 1, [2015.5], 5)
    array([[0.1, 0.2, 0.2, 0.2, 0.2, 0.1]])
    """
    first = np.asarray(starts, float)[:, None]
    if smooth and width < step:
        weights = line_weights(first[:, 0] + width / 2, middles(labels, step))
    else:
        every = np.arange(labels[0], labels[-1] + 1, step)
        bounds = np.array([-np.inf, *(middles(every, step)[:-1] + step / 2), np.inf])
        overlap = np.diff(np.clip(bounds, first, first + width))
        weights = overlap / width @ line_weights(every, labels)
    reached = years_reached(labels, step)
    return np.where((first >= reached[0]) & (first + width <= reached[-1] + 1.5), weights, np.nan)


def span_means(
    values: np.ndarray, labels: np.ndarray, starts: Years, width: int, smooth: bool = False
) -> np.ndarray:
    """(place, ..., span) from `values` (place, ..., label), by `span_weights`.

    Each place uses the labels at which all of its values are known.
    """
    known = np.isfinite(values).reshape(len(values), -1, len(labels)).all(axis=1)
    dtype, step = np.result_type(values, np.float32), year_step(labels)
    found = np.full((*values.shape[:-1], len(starts)), np.nan, dtype)
    for used in np.unique(known[known.any(axis=1)], axis=0):
        places = (known == used).all(axis=1)
        weights = span_weights(labels[used], step, starts, width, smooth).astype(dtype)
        own = values if known.all() else values[places].compress(used, axis=-1)
        found[places] = np.tensordot(own, weights.T, 1)
    return found


@dataclass(frozen=True)
class Timeline:
    """The `years` of a projection's counts, which stand on `date`. A step runs between two."""

    years: np.ndarray
    date: str = NEW_YEAR

    @property
    def width(self) -> int:
        return int(self.years[1] - self.years[0])

    @property
    def starts(self) -> np.ndarray:
        return self.years[:-1] + DATES[self.date]

    @property
    def calendar_years(self) -> np.ndarray:
        """Those whose rates are needed. The last half year of mid-year steps may be lacking."""
        return np.arange(self.years[0], self.years[-1])
