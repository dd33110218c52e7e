"""TFR trajectories as a population projection needs them: yearly, and by age."""

from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.fertility import last_observed
from bayesmort.data.grid import with_dimensions
from bayesmort.data.places import match_population
from bayesmort.demography.cohort_component import generic_fertility_pattern, mean_age, with_mean_age
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.ungrouping import split_counts
from bayesmort.errors import InputError, listing, spans
from bayesmort.projection.ensemble import Projection
from bayesmort.projection.life_expectancy import annual_e0
from bayesmort.projection.periods import covered_years, over_spans, period_length
from bayesmort.runtime.limits import require_memory

_TREND_YEARS, _TREND_HALF_LIFE = 15, 10
_VARIANT_GAPS = (0.25, 0.4, 0.5)


def _tfr(projection: Projection) -> xr.DataArray:
    if not isinstance(projection, Projection) or "tfr" not in projection.trajectories:
        raise InputError("This needs a fertility projection.")
    return projection.trajectories["tfr"]


def annual(projection: Projection) -> Projection:
    """A five-year projection of the TFR or of e0 by single years, by linear interpolation.

    Parameters
    ----------
    projection : Projection
        A projection of the TFR or of e0.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table)).project(2030)
    >>> bm.annual(f).summary("tfr")["year"].tolist()[-3:]
    [2028, 2029, 2030]
    """
    if isinstance(projection, Projection) and projection.kind == "life expectancy":
        return annual_e0(projection)
    tfr, years = _tfr(projection), covered_years(projection)
    if period_length(projection) == 1:
        return projection
    require_memory(
        tfr.size * 5 * 16, "Annual trajectories", "Select fewer populations or draws with .sel."
    )
    values = over_spans(projection, "tfr", years, 1).astype(float)
    trajectories = xr.Dataset(
        {"tfr": (tfr.dims, values)}, {**tfr.isel(year=0, drop=True).coords, "year": years}
    )
    notes = (*projection.notes, "Five-year values were interpolated to single years.")
    return replace(projection, trajectories=trajectories, notes=notes)


def single_age_rates(asfr: xr.Dataset, population: str) -> xr.DataArray:
    """One population's complete years of rates, at ages 0 to 110."""
    asfr = with_dimensions(asfr, ("population", "year", "age"))
    if "asfr" not in asfr:
        raise InputError(f"Age-specific fertility needs a variable asfr; found {listing(asfr)}.")
    name = match_population(
        population, asfr["population"].to_numpy().tolist(), "the age-specific fertility"
    )
    rates = (
        asfr["asfr"]
        .sel(population=name)
        .dropna("year", how="all")
        .dropna("age", how="all")
        .dropna("year")
    )
    ages = rates["age"].to_numpy()
    if not rates.size or ages[0] > 15 or ages[-1] < 40:
        raise InputError(
            f"The age-specific fertility of {name} does not cover ages 15 to 44 in any year."
        )
    widths = np.append(np.diff(ages), np.diff(ages)[-1])
    single = split_counts(rates.to_numpy() * widths, ages, widths)
    single = np.pad(single, ((0, 0), (ages[0], OPEN_AGE + 1 - ages[0] - single.shape[1])))
    return xr.DataArray(single, {"year": rates["year"].to_numpy(), "age": np.arange(OPEN_AGE + 1)})


def age_patterns(
    one: Projection,
    asfr: xr.Dataset | None,
    years: np.ndarray,
    mean_age_trend: bool,
    population: str = "",
) -> tuple[np.ndarray, str]:
    """Shares of the TFR (year, age), and a note on where they come from.

    Patterns later than the fertility fit's own data are not used, so a hindcast cannot see them.
    """
    if asfr is None:
        if mean_age_trend:
            raise InputError("A trend in the mean age needs age-specific fertility (--asfr).")
        note = (
            "No age-specific fertility was given, so births follow a generic pattern with mean "
            "age 30."
        )
        return np.tile(generic_fertility_pattern(), (len(years), 1)), note
    rates = single_age_rates(asfr, population or one.populations[0])
    earlier = rates["year"].to_numpy() < covered_years(one)[0]
    rates = rates[earlier] if earlier.any() else rates[:1]
    seen, shares = rates["year"].to_numpy(), (rates / rates.sum("age")).to_numpy()
    patterns = shares[np.abs(years[:, None] - seen).argmin(axis=1)]
    if not mean_age_trend:
        return patterns, f"Births keep the age pattern of {seen[-1]}."
    recent = seen > seen[-1] - _TREND_YEARS
    if recent.sum() < 3:
        raise InputError(
            f"A trend in the mean age needs rates for three of the last {_TREND_YEARS} years, not "
            f"{spans(seen)}."
        )
    slope, later = np.polyfit(seen[recent], mean_age(shares[recent]), 1)[0], years > seen[-1]
    decay, start = np.log(2) / _TREND_HALF_LIFE, mean_age(shares[-1])
    patterns[later] = with_mean_age(
        shares[-1], start - slope * np.expm1(-decay * (years[later] - seen[-1])) / decay
    )
    return (
        patterns,
        f"The mean age at birth moves from {start:.1f} in {seen[-1]} towards "
        f"{start + slope / decay:.1f}.",
    )


def age_specific_fertility(
    projection: Projection, asfr: xr.Dataset | None = None, mean_age_trend: bool = False
) -> xr.DataArray:
    """Yearly rates (population, draw, year, age) that sum to each TFR trajectory.

    Parameters
    ----------
    projection : Projection
        A projection of the TFR.
    asfr : Dataset
        From `read_asfr`. Its last year gives the age pattern.
    mean_age_trend : bool
        Let the mean age continue the trend of the last 15 years, at a pace that halves every ten.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table, name="Japan")).project(2030)
    >>> rates = bm.age_specific_fertility(f, bm.example_data("japan_asfr"))
    >>> round(rates.sel(year=2025).sum("age").item(), 2)
    1.6
    """
    years, ages = covered_years(projection), np.arange(10, 66)
    size = _tfr(projection)[..., 0].size * len(years) * len(ages)
    require_memory(
        size * 16, "Age-specific fertility", "Select fewer populations or draws with .sel."
    )
    values = []
    for name in projection.populations:
        one = projection.sel(population=name)
        values.append(
            over_spans(one, "tfr", years, 1)[0, ..., None]
            * age_patterns(one, asfr, years, mean_age_trend)[0][:, ages]
        )
    coords = {
        "population": projection.populations,
        "draw": _tfr(projection)["draw"].to_numpy(),
        "year": years,
        "age": ages,
    }
    return xr.DataArray(np.array(values), coords, list(coords), name="asfr")


def variants(projection: Projection) -> pd.DataFrame:
    """The TFR's summary with its `mean`, the UN's `low` and `high`, and `constant`.

    Low and high lie 0.25 child from the median for five years, 0.4 for the next five, then 0.5.

    Parameters
    ----------
    projection : Projection
        A projection of the TFR.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table)).project(2030)
    >>> bm.variants(f)["high"].round(2).tolist()
    [1.85, 2.0]
    """
    tfr = _tfr(projection)
    table = projection.summary("tfr").drop(columns=["sex", "quantity", "age"])
    table["mean"] = np.concatenate([each.to_numpy().mean(axis=0, dtype=float) for each in tfr])
    first = tfr["year"][0].item()
    if "tfr" in projection.history:  # the trajectories may have been cut with .sel
        first = min(first, projection.history["year"][-1].item() + period_length(projection))
    gap = np.take(_VARIANT_GAPS, (table["year"] - first) // 5, mode="clip")
    table["low"], table["high"] = table["median"] - gap, table["median"] + gap
    return table.assign(constant=table["population"].map(last_observed(projection.history)))
