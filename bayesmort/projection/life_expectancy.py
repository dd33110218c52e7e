"""Trajectories of life expectancy as annuities and populations need them: yearly, and by age."""

from dataclasses import replace

import numpy as np
import xarray as xr

from bayesmort.data.calendar import PERIOD, middles, period_reach
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.level_curves import LEVELS, interpolated
from bayesmort.demography.life_table import survival_ratios
from bayesmort.projection.ensemble import Projection
from bayesmort.projection.periods import covered_years, period_length
from bayesmort.projection.rates_on_demand import Curves, has_rates_on_demand
from bayesmort.runtime.limits import require_memory

# Years of e0 a year. The end of the last period carries its trend on, but not a crisis.
_STEEPEST_END = 0.5


def annual_e0(projection: Projection) -> Projection:
    """A projection by calendar years, with straight lines between the middles of periods."""
    if period_length(projection) == 1:
        return projection
    e0, years = projection.trajectories["e0"], covered_years(projection)
    require_memory(e0.size * 5 * 8, "Annual trajectories", "Select fewer populations with .sel.")
    at_times = middles(years, 1)
    values = np.empty((*e0.shape[:-1], len(years)), np.float32)
    for at in np.ndindex(e0.shape[:2]):
        past = projection.history["e0"][at].dropna("year")[-1:]
        path = np.insert(e0[at].to_numpy(), 0, past.item(), axis=1)
        known = middles(np.append(past["year"], e0["year"]), PERIOD)
        line = interpolated(at_times, known, path.T).T
        trend = np.clip(np.diff(path)[:, -1:] / np.diff(known)[-1], -_STEEPEST_END, _STEEPEST_END)
        values[at] = line + trend * np.maximum(at_times - known[-1], 0)
    coords = {**e0.isel(year=0, drop=True).coords, "year": years}
    notes = (*projection.notes, "Five-year life expectancy was interpolated to single years.")
    return replace(
        projection, trajectories=xr.Dataset({"e0": (e0.dims, values)}, coords), notes=notes
    )


def yearly_mortality(one: Projection) -> Projection:
    """One population with rates for every year: projected ones, and past ones to bridge to them.

    A past year without rates gets those between its neighbours, or else the curve at its e0.
    """
    if not has_rates_on_demand(one.trajectories, one.details):
        return one
    yearly, curves = annual_e0(one), Curves(one.details)
    labels, step = one.history["year"].to_numpy(), period_length(one)
    before = period_reach(labels, step)[0]
    years = np.arange(labels[0] - before, covered_years(one)[0])
    at_times, sexes = middles(years, 1), one.history["sex"].to_numpy().tolist()
    rate = np.full((1, len(sexes), len(years), OPEN_AGE + 1), np.nan)
    for found, sex in zip(rate[0], sexes, strict=True):
        past = one.history.isel(population=0).sel(sex=sex)
        e0 = past["e0"].dropna("year")
        known = np.append(e0["year"], one.trajectories["year"][0])
        levels = np.append(e0, one.trajectories["e0"][0].sel(sex=sex)[:, 0].median())
        table = curves.table(one.populations[0], sex)
        found[:] = np.exp(
            interpolated(np.interp(at_times, middles(known, step), levels), LEVELS, table)
        )
        if "rate" in past and (seen := past["rate"].dropna("year")).size:
            at = middles(seen["year"].to_numpy(), step)
            inside = (at_times >= at[0]) & (at_times <= at[-1])
            found[inside] = interpolated(at_times[inside], at, seen.to_numpy())
        found[years < known[0] - before] = np.nan
    coords = {"population": one.populations, "sex": sexes, "year": years}
    history = xr.Dataset({"rate": ((*coords, "age"), rate)}, coords | {"age": range(OPEN_AGE + 1)})
    return replace(yearly, kind="mortality", trajectories=yearly._with_rates(), history=history)


def survival_table(curves: Curves, population: str, sex: str) -> np.ndarray:
    """`survival_ratios` (level, age) at each e0 in LEVELS, without the residual by age.

    `interpolated(e0, LEVELS, table)` then serves any number of draws and years.
    """
    return survival_ratios(np.exp(curves.table(population, sex)), sex)
