"""The past of every country, and of the places that are sums of them."""

import numpy as np
import xarray as xr

from bayesmort.population.stepping import FLOWS
from bayesmort.population.world.births import shares_of
from bayesmort.population.world.estimates import STEP, TO_LABEL, Estimates
from bayesmort.population.world.places import Places
from bayesmort.population.world.simulation import ALL_SEXES, age_structure


def history_of(estimates: Estimates, places: Places) -> xr.Dataset:
    found = age_structure(places.summed(estimates.count.to_numpy()))
    coords = {"population": places.names, "sex": ALL_SEXES, "year": estimates.count["year"].data}
    counted = xr.Dataset({name: (tuple(coords), values) for name, values in found.items()}, coords)
    parts = (
        each.reindex(population=places.names, sex=ALL_SEXES)
        for each in (_rates(estimates), _flows(estimates, places))
    )
    history = xr.merge([counted, *parts], join="outer")
    if "net_migration" in history:
        total = counted["total"].sel(sex="total", drop=True)
        migrants = history["net_migration"].sel(sex="total", drop=True)
        of_sums = (2000 * migrants / (total + total.shift(year=-1)))[len(estimates.names) :]
        history["migration_rate"] = history["migration_rate"].combine_first(of_sums)
    return history.assign_coords(code=("population", places.codes))


def _rates(estimates: Estimates) -> xr.Dataset:
    """Each period stands under the year in which it begins."""
    past = xr.Dataset(
        {
            "tfr": estimates.parts["fertility"]["tfr"].reset_coords(drop=True),
            "e0": estimates.e0.reset_coords(drop=True),
            "migration_rate": estimates.parts["migration"]["rate"].reset_coords(drop=True),
        }
    )
    return past.assign_coords(year=past["year"] - TO_LABEL)


def _flows(estimates: Estimates, places: Places) -> xr.Dataset:
    """Yearly means from each count to the next, of both sexes together.

    Births and migrants follow from their rates, and deaths are what is left of the growth.
    """
    counted = estimates.count["year"].to_numpy()
    if len(counted) < 2:
        return xr.Dataset(coords={"population": places.names, "sex": ["total"]})
    starts = np.arange(counted[0], counted[-1], STEP)

    def given(part: str, name: str) -> xr.DataArray:
        return estimates.parts[part][name].reindex(year=starts + TO_LABEL)

    count = estimates.count.interp(year=[*starts, counted[-1]]).to_numpy()
    midway = (count[:, :, 1:] + count[:, :, :-1]) / 2
    mothers = (shares_of(given("asfr", "asfr"), count.shape[-1]) * midway[:, 0]).sum(axis=-1)
    births = given("fertility", "tfr").to_numpy() / STEP * mothers
    migrants = given("migration", "rate").to_numpy() / 1000 * midway.sum(axis=(1, 3))
    deaths = births + migrants - np.diff(count.sum(axis=(1, 3))) / STEP
    first, periods = np.searchsorted(starts, counted[:-1]), np.diff(counted) / STEP
    coords = {"population": places.names, "sex": ["total"], "year": counted[:-1]}
    found = xr.Dataset(coords=coords)
    for name, flow in zip(FLOWS, (births, deaths, migrants), strict=True):
        means = np.add.reduceat(flow, first, axis=-1) / periods
        found[name] = tuple(coords), places.summed(means[:, None])[:, -1:]
    return found
