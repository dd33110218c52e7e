"""The past of every country, and of the places that are sums of them."""

import numpy as np
import xarray as xr

from bayesmort.data.calendar import DATES, PERIOD, line_weights
from bayesmort.population import past
from bayesmort.population.simulation import Places
from bayesmort.population.world.births import shares_of
from bayesmort.population.world.estimates import Estimates, means, period_starts


def history_of(estimates: Estimates, places: Places, step: int) -> xr.Dataset:
    """Counts, flows and rates. A flow or a rate stands under the year in which it begins."""
    count = estimates.counts(1 if estimates.annual else step)
    count = count.sel(year=(count["year"] - estimates.first_step) % step == 0)
    years, values = count["year"].to_numpy(), count.to_numpy().copy()
    # A country that lacks a count must not take the sums of its regions with it.
    known = np.isfinite(values).all(axis=(1, 3))
    for at in np.flatnonzero(~known.all(axis=1)):
        values[at] = line_weights(years, years[known[at]]) @ values[at][:, known[at]]
    width, countries = count["age"][1].item(), len(values)
    flows = _flows(estimates, values, years, step, width) if len(years) > 1 else None
    history = past.history_of(places, years, values, width, flows)
    known = np.pad(known, [(0, len(places.members)), (0, 0)], constant_values=True)
    history = history.where(xr.DataArray(known, dims=("population", "year")))

    first = estimates.rates["tfr"]["year"][0].item()
    every = np.arange(first - (first - years[-1]) % step, years[-1] + PERIOD, step)
    rates = xr.Dataset(coords={"population": estimates.names, "sex": ["female", "male"]})
    for name, own in estimates.rates.items():
        found = means(
            own, period_starts(every, step, estimates.date), step, name != "migration_rate"
        )
        rates[name] = ("population", "sex")[: found.ndim - 1] + ("year",), found
    rates = rates.assign_coords(year=every).dropna("year", how="all")
    history = xr.merge([history, rates.reindex_like(history.drop_dims("year"))], join="outer")
    if flows is not None:
        total, migrants = (
            history[n].sel(sex="total", drop=True) for n in ("total", "net_migration")
        )
        of_sums = (2000 * migrants / (total + total.shift(year=-1)))[countries:]
        history["migration_rate"] = history["migration_rate"].fillna(of_sums.reindex_like(total))
    return history


def _flows(
    estimates: Estimates, count: np.ndarray, years: np.ndarray, step: int, width: int
) -> np.ndarray:
    """Yearly means (flow, country, 1, year) from each count to the next, of both sexes together.

    Births and migrants follow from their rates, and deaths are what is left of the growth.
    """
    starts = np.arange(years[0], years[-1], step)
    count = line_weights([*starts, years[-1]], years) @ count
    midway, times = (count[:, :, 1:] + count[:, :, :-1]) / 2, starts + DATES[estimates.date]
    asfr = estimates.parts["asfr"]["asfr"]
    asfr = asfr.reindex(year=starts).transpose(..., "year").copy(data=means(asfr, times, step))
    mothers = (shares_of(asfr, width * np.arange(count.shape[-1])) * midway[:, 0]).sum(axis=-1)
    births = means(estimates.rates["tfr"], times, step) / width * mothers
    rate = means(estimates.rates["migration_rate"], times, step, smooth=False)
    migrants = rate / 1000 * midway.sum(axis=(1, 3))
    deaths = births + migrants - np.diff(count.sum(axis=(1, 3))) / step
    flows = np.add.reduceat([births, deaths, migrants], np.searchsorted(starts, years[:-1]), -1)
    flows = flows * step / np.diff(years)
    return np.pad(flows, [(0, 0), (0, 0), (0, 1)], constant_values=np.nan)[:, :, None]
