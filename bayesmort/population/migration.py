"""Net migration as an input: given in any form, or derived from past counts."""

import numbers
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.calendar import period_reach
from bayesmort.data.grid import notes_of
from bayesmort.data.places import match_population
from bayesmort.demography.cohort_component import migration_pattern
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, listing, spans
from bayesmort.population.inputs import base_counts, implied_flows, one_mortality
from bayesmort.projection import Projection
from bayesmort.projection.periods import period_length

RATE = "migration_rate"


def residual_migration(
    base: xr.Dataset, mortality: Any, population: str | None = None
) -> xr.Dataset:
    """Past net migration: the change in each cohort between counts that deaths do not explain.

    `mortality` is data or a projection, whose observed rates are used. Those born within a year
    are left out. Census corrections and changes of territory show up as migration.
    """
    count = base_counts(base, population).dropna("year")
    name = population or count["population"].item()
    flows = implied_flows(count, one_mortality(mortality, name))
    if not flows:
        raise InputError(
            "A residual needs counts in successive years with observed mortality of each sex; the "
            f"counts are for {spans(count['year'].to_numpy())}."
        )
    years, totals = flows["year"].to_numpy(), flows["net_migration"].sum("sex").to_numpy()
    notes = f"Past migration, {spans(years)}, is the residual of the population counts."
    return xr.Dataset(
        {"migration": (("population", "year"), [totals])},
        {"population": [name], "year": years},
        {"notes": notes},
    )


def migration_array(
    source: Any, population: str, years: np.ndarray
) -> tuple[xr.DataArray, list[str]]:
    """Any form of migration with the dimensions draw and year, and sex and age if it has them."""
    if source is None or isinstance(source, numbers.Real):
        note = f"Net migration is {source:,.0f} a year." if source else "There is no migration."
        return xr.DataArray(
            np.full((1, len(years)), source or 0.0), {"year": years}, ("draw", "year")
        ), [note]
    notes = []
    if isinstance(source, Projection) and RATE in source.trajectories:
        notes = [*source.notes, "Net migration is a rate of each draw's own population."]
        source = _yearly_rates(source, population)
    elif isinstance(source, Projection) and source.kind == "migration":
        past = source.history["migration"].expand_dims(draw=source.trajectories["draw"])
        notes = [*source.notes, "Net migration follows an AR(1)."]
        source = xr.concat([past, source.trajectories["migration"]], "year")
    elif isinstance(source, xr.Dataset) and "migration" in source:
        notes, source = notes_of(source), source["migration"]
    if not isinstance(source, xr.DataArray) or set(source.dims) - {
        "population",
        "sex",
        "draw",
        "year",
        "age",
    }:
        raise InputError(
            "`migration` must be a number, 'ar1', a migration projection, or the result of "
            "read_migration."
        )
    if "population" in source.dims:
        names = source["population"].to_numpy().tolist()
        source = source.sel(
            population=names[0]
            if names == ["population"]
            else match_population(population, names, "the migration")
        )
    if "year" not in source.dims:
        source = source.drop_vars("year", errors="ignore").expand_dims(year=years)
    given = source.dropna("year")["year"].to_numpy()
    if len(lacking := np.setdiff1d(years, given)):
        raise InputError(
            f"Migration is needed for {spans(lacking)}, but is given for {spans(given)}. Add those "
            "years, or give one schedule without a year column to hold constant."
        )
    return (source if "draw" in source.dims else source.expand_dims("draw")).sel(year=years), notes


def _yearly_rates(result: Projection, population: str) -> xr.DataArray:
    """(draw, year), observed and then projected. A five-year rate holds through its period."""
    one = result.sel(population=match_population(population, result.populations, "the migration"))
    future, past = (
        group[RATE][0].reset_coords(drop=True) for group in (one.trajectories, one.history)
    )
    rates = xr.concat([past.expand_dims(draw=future["draw"]), future], "year")
    labels = rates["year"].to_numpy()
    before, after = period_reach(labels, period_length(one))
    years = np.arange(labels[0] - before, labels[-1] + after + 1)
    return rates.sel(year=years, method="nearest").assign_coords(year=years)


def residual_rates(base: xr.Dataset, mortality: Any, population: str | None) -> xr.Dataset:
    """`residual_migration` as a `count` and a `rate` per 1,000."""
    past = residual_migration(base, mortality, population)
    total, years = base_counts(base, population).sum(["sex", "age"]), past["year"].to_numpy()
    mean = (total.sel(year=years).to_numpy() + total.sel(year=years + 1).to_numpy()) / 2
    return past.rename(migration="count").assign(rate=1000 * past["migration"] / mean)


def by_sex_and_age(migration: xr.DataArray, sexes: list[str], rows: np.ndarray) -> np.ndarray:
    """(sex, draw, year, age). Totals are split evenly by sex and by a standard age schedule."""
    block = migration.isel(
        draw=rows % migration.sizes["draw"] if migration.sizes["draw"] > 1 else [0]
    )
    if "sex" not in block.dims:
        block = (block / 2).drop_vars("sex", errors="ignore").expand_dims(sex=["female", "male"])
    if absent := [sex for sex in sexes if sex not in block["sex"]]:
        raise InputError(f"The migration has no figures for the sex {listing(absent)}.")
    values = block.sel(sex=sexes).transpose("sex", "draw", "year", ...).to_numpy()
    pattern = migration_pattern()
    if "age" not in block.dims:
        return values[..., None] * pattern
    starts = np.minimum(block["age"].to_numpy(), OPEN_AGE)
    widths = (
        block["age_width"].to_numpy()
        if "age_width" in block.coords
        else np.append(np.diff(starts), 1)
    )
    age = np.arange(OPEN_AGE + 1)
    spread = pattern * (
        (starts[:, None] <= age) & (age < (starts + np.maximum(widths, 1))[:, None])
    )
    return values @ (spread / spread.sum(axis=1, keepdims=True))
