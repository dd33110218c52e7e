"""The past of a population: its indicators, and the flows between its counts."""

import numpy as np
import xarray as xr

from bayesmort.data.calendar import DATES, span_weights
from bayesmort.demography.cohort_component import FLOWS, age_structure, aged, cohort_residual
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.life_table import survival_by_sex
from bayesmort.population.base import Base
from bayesmort.population.simulation import Places
from bayesmort.population.sources import Source
from bayesmort.projection.life_expectancy import yearly_mortality
from bayesmort.projection.rates_on_demand import FEW_POPULATIONS


def history_of(
    places: Places, years: np.ndarray, count: np.ndarray, width: int, flows: np.ndarray | None
) -> xr.Dataset:
    """From counts (place, sex, year, age), and the FLOWS (flow, place, sex, year) after each.

    Flows with one sex, for counts with two, are those of both together.
    """
    coords, dims = places.coords(count.shape[1], years), ("population", "sex", "year")
    found = age_structure(places.summed(count), width)
    for name, flow in zip(FLOWS, () if flows is None else flows, strict=False):
        found[name] = np.full(found["total"].shape, np.nan)
        summed = places.summed(flow)
        found[name][:, -summed.shape[1] :] = summed
    return xr.Dataset({name: (dims, values) for name, values in found.items()}, coords)


def observed_rates(base: Base, mortality: Source) -> xr.DataArray | None:
    """(place, sex, year, age), if the mortality has any."""
    result = mortality.result
    histories = [result.history]
    if len(result.populations) <= FEW_POPULATIONS:  # for whom rates are made from e0 too
        histories = [yearly_mortality(result.sel(population=n)).history for n in result.populations]
    if "rate" not in histories[0]:
        return None
    rate = xr.concat([each["rate"] for each in histories], "population", join="outer")
    return rate.reindex(population=result.populations, sex=base.sexes)[mortality.rows]


def implied_flows(base: Base, count: np.ndarray, rate: xr.DataArray | None) -> np.ndarray | None:
    """The FLOWS (flow, place, sex, year) that lead from each of the base's counts to the next.

    `count` is in single ages. A year needs counts at both of its ends, and observed death rates.
    """
    if rate is None or not (rate := rate.dropna("year", how="all")).size:
        return None
    years, seen = base.years, rate["year"].to_numpy()
    (steps,) = np.nonzero((np.diff(years) == 1) & np.isin(years[:-1], seen))
    flows = np.full((len(FLOWS), *count.shape[:3]), np.nan)
    for t in steps:
        near = seen[(years[t] <= seen) & (seen <= years[t] + DATES[base.date] + 0.5)]
        (weights,) = span_weights(near, 1, [years[t] + DATES[base.date]], 1)
        survival = survival_by_sex(weights @ rate.sel(year=near).to_numpy(), base.sexes)
        before, after = count[:, :, t], count[:, :, t + 1] / _territory_factor(base, t + 1)
        moved, births = cohort_residual(before, after, survival), after[..., 0] / survival[..., 0]
        deaths = ((aged(before) + moved / 2) * (1 - survival)).sum(axis=-1) + births - after[..., 0]
        flows[..., t] = births, deaths, moved.sum(axis=-1)
    return flows if np.isfinite(flows).any() else None


def _territory_factor(base: Base, position: int) -> np.ndarray | int:
    """By single ages: a count over that of the territory which the count before it covered."""
    if "territory_factor" not in base.count.coords:
        return 1
    factor = base.count["territory_factor"]
    return factor[:, :, position].sel(age=np.arange(OPEN_AGE + 1), method="pad").to_numpy()
