"""Trajectories on one run of periods. bayesPop matches its inputs by position, not by year."""

import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.calendar import (
    DATES,
    MID_YEAR,
    PERIOD,
    TO_LABEL,
    period_reach,
    span_weights,
    year_step,
    years_reached,
)
from bayesmort.errors import InputError, listing


@dataclass(frozen=True)
class Series:
    """`future` is (population, draw, year), and `past` (population, year) or None."""

    name: str
    future: xr.DataArray
    past: xr.DataArray | None

    @property
    def step(self) -> int:
        years = self.future["year"].to_numpy()
        return year_step(years if self.past is None else np.union1d(self.past["year"], years))

    def first_projected(self, period: int) -> int:
        labels = self.future["year"].to_numpy()
        year = labels[0] - period_reach(labels, self.step)[0]
        return int(year if period == 1 else year // PERIOD * PERIOD + TO_LABEL)

    def observed(self, population: str) -> pd.Series:
        if self.past is None or population not in self.past.indexes["population"]:
            return pd.Series(dtype=float)
        past = self.past.sel(population=population).to_series().dropna()
        return past[past.index < self.future["year"][0].item()]

    def weights(self, population: str, period: int) -> pd.DataFrame:
        """Each whole period as a weighted sum of the observed years, then the projected ones."""
        known = np.append(self.observed(population).index, self.future["year"]).astype(int)
        starts = labels = years_reached(known, self.step)
        if period == PERIOD:
            first = labels[labels % PERIOD == 0]
            starts, labels = first + DATES[MID_YEAR], first + TO_LABEL
        weights = span_weights(known, self.step, starts, period, smooth=True)
        return pd.DataFrame(weights, labels).dropna()

    def tables(self, period: int, years: np.ndarray) -> Iterator[tuple[str, np.ndarray]]:
        """Each population's (year, draw)."""
        filled = []
        for one in self.future:
            population = one["population"].item()
            past = self.observed(population)
            weights = self.weights(population, period).loc[years].to_numpy()
            used = np.append(past.index, one["year"])[weights.any(axis=0)]
            filled += [population] * bool((np.diff(used) > self.step).any())
            observed = weights[:, : len(past)] @ past.to_numpy()
            future = one.transpose("year", "draw").to_numpy()
            yield population, observed[:, None] + weights[:, len(past) :] @ future
        if filled:
            _warn(f"{self.name}: years without figures were interpolated for {listing(filled)}.")


def common_years(series: Iterable[Series], period: int) -> np.ndarray:
    """From the last period that is observed in every series to the last that all of them reach."""
    present, first, last = {}, {}, {}
    for each in series:
        held = [each.weights(name, period).index for name in each.future["population"].to_numpy()]
        if not all(map(len, held)):
            raise InputError("The projection does not cover one whole five-year period.")
        present[each.name] = each.first_projected(period) - period
        first[each.name], last[each.name] = (
            max(own[0] for own in held),
            min(own[-1] for own in held),
        )
    start, end = max(min(present.values()), *first.values()), min(last.values())
    if start > end or end <= max(present.values()):
        reach = listing(f"{name} {present[name] + period}-{last[name]}" for name in last)
        raise InputError(
            f"The projections share no whole period of {period} year{'s' * (period > 1)} "
            f"({reach}). Project them to the same year."
        )
    if start > min(present.values()):
        _warn(
            f"{max(first, key=first.__getitem__)} has nothing before {start}, so the files start "
            "there. Set bayesPop's present.year no earlier than the end of that period."
        )
    if end < max(last.values()):
        _warn(f"The files end with {end}, as {min(last, key=last.__getitem__)} does.")
    return np.arange(start, end + 1, period)


def _warn(message: str) -> None:
    warnings.warn(message, stacklevel=5)
