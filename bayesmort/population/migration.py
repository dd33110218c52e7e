"""Net migration as an input: given in any form, or derived from past counts."""

import numbers
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.calendar import DATES, Timeline, span_means
from bayesmort.data.grid import notes_of, with_notes
from bayesmort.data.migration import net_migration, scale_warnings
from bayesmort.data.places import match_population
from bayesmort.demography.components import Migration
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.life_table import survival_by_sex
from bayesmort.demography.migrants import MigrationSchedule, standard_schedule
from bayesmort.errors import InputError, listing, spans
from bayesmort.inference.model import Model
from bayesmort.models.migration.ar1 import MigrationAR1
from bayesmort.models.migration.model import HierarchicalMigration
from bayesmort.population.base import Base
from bayesmort.population.inputs import NAMESAKE, mortality_source
from bayesmort.population.past import implied_flows, observed_rates
from bayesmort.population.sources import Source, by_step
from bayesmort.projection import Projection

RATE = "migration_rate"
_DIMS = ("population", "sex", "draw", "year", "age")


def residual_migration(
    base: xr.Dataset, mortality: Any, population: str | None = None
) -> xr.Dataset:
    """Past net migration: the change in each cohort between counts that deaths do not explain.

    Those born within a year are left out. Census corrections show up as migration, and so does a
    change of territory that the file does not mark.

    Parameters
    ----------
    base, mortality, population
        As for `project_population`. Only the observed rates of `mortality` are used.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> cells = pd.MultiIndex.from_product([[2019, 2020], range(101)], names=["year", "age"])
    >>> base = bm.read_population(pd.DataFrame({"population": 1e5}, cells), sex="female")
    >>> rates = bm.read_mortality(pd.DataFrame({"mx": 0.01}, cells), sex="female")
    >>> bm.residual_migration(base, rates)["migration"].sum().item() > 0  # deaths were made up for
    True
    """
    counts = Base.of(base).one(population)
    counts = counts.through(max(counts.count.dropna("year")["year"].data, default=None))
    found = _residual(counts, mortality_source(mortality, counts.names))
    return found[["count"]].rename(count="migration")


def _residual(base: Base, mortality: Source) -> xr.Dataset:
    """As a `count` and a `rate` per 1,000, by place and year."""
    rate, flows = observed_rates(base, mortality), None
    if rate is not None and (complete := rate.dropna("year")).size:
        last = survival_by_sex(complete[:, :, -1].to_numpy(), base.sexes)
        flows = implied_flows(base, base.by_single_ages(mortality, last)[0], rate)
    if flows is None:
        raise InputError(
            "A residual needs counts in successive years with observed mortality of each sex; the "
            f"counts are for {spans(base.years)}."
        )
    total = base.count.sum(["sex", "age"]).reset_coords(drop=True)
    count = total.copy(data=flows[-1].sum(axis=1))
    found = xr.Dataset({"count": count, "rate": 2000 * count / (total + total.shift(year=-1))})
    found = found.dropna("year", how="all")
    note = f"Past migration, {spans(found['year'].data)}, is the residual of the population counts."
    note += " Its years begin at mid-year." * bool(DATES[base.date])
    return with_notes(found, [note])


def fitted_to_the_past(
    model: Model, base: Base, mortality: Source, until: int, draws: int, seed: int
) -> Projection:
    past = _residual(base, mortality)
    if isinstance(model, MigrationAR1):
        past = past[["count"]].rename(count="migration")
    elif isinstance(model, HierarchicalMigration) and str(model.hierarchy) == "auto":
        model = replace(model, hierarchy="world")  # a nation's regions are no sample of countries
    return model.fit(past, seed=seed).project(until, draws)


def migration_of(given: Any, base: Base, timeline: Timeline) -> tuple[Migration, list[str]]:
    """Any form of migration for the base's places, and notes on it."""
    notes, ages, schedule = [], None, MigrationSchedule.even(len(base.sexes))
    if given is None or isinstance(given, numbers.Real):
        notes = [f"Net migration is {given:,.0f} a year." if given else "There is no migration."]
        given = xr.DataArray(float(given or 0))
    elif isinstance(given, xr.Dataset):
        notes, given = notes_of(given), net_migration(given)
    if isinstance(given, Projection) and given.kind == "migration":
        rows, is_rate = _rows(base.names, given.populations), RATE in given.trajectories
        source = Source(given, rows, np.arange(len(rows)))
        net = by_step(source, RATE if is_rate else "migration", timeline)
        notes = [*given.notes, *["Net migration is projected in persons a year."] * (not is_rate)]
    elif isinstance(given, xr.DataArray) and set(given.dims) <= set(_DIMS):
        if "population" in given.dims:
            given = given.isel(population=_rows(base.names, given["population"].data.tolist()))
        if "sex" in given.dims and (absent := [s for s in base.sexes if s not in given["sex"]]):
            raise InputError(f"The migration has no figures for the sex {listing(absent)}.")
        given = given.sel(sex=base.sexes) if "sex" in given.dims else given
        is_rate, net = given.name in ("rate", RATE), _by_step(given, timeline)
        ages = _age_spread(given) if "age" in given.dims else None
    else:
        raise InputError(
            "`migration` must be a number, 'ar1', a migration projection, or the result of "
            "read_migration."
        )
    if is_rate:
        notes.append("Net migration is a rate of each draw's own population.")
        return Migration(net, schedule, np.ones(1, bool)), notes
    if "sex" not in getattr(given, "dims", ()):  # each sex gets half
        net = net / 2 * (len(base.sexes) if ages is None else 1)
    persons = net.reshape(*net.shape[:4], -1).sum(axis=(1, 4)).mean(axis=1)
    people = base.count[:, :, -1].sum(["sex", "age"]).to_numpy()[:, None]
    notes += scale_warnings(1000 * persons / np.maximum(people, 1), base.names)
    return Migration(net, schedule, ages=ages), notes


def _rows(places: list[str], names: list[str]) -> np.ndarray:
    position = {name: at for at, name in enumerate(names)}
    if names == ["population"]:
        return np.zeros(len(places), int)
    places = [name if name in position else name.removesuffix(NAMESAKE) for name in places]
    return np.array([position[match_population(name, names, "the migration")] for name in places])


def _by_step(given: xr.DataArray, timeline: Timeline) -> np.ndarray:
    """(place, sex, draw, step, [age group])."""
    absent = [dim for dim in _DIMS[:4] if dim not in given.dims]
    values = given.reset_coords(drop=True).expand_dims(absent).astype(float)
    values = values.transpose(*_DIMS[:3], ..., "year")
    if "year" in absent:
        steps = np.broadcast_to(values, (*values.shape[:-1], len(timeline.starts)))
        if np.isnan(values).any():
            raise InputError("The migration has a missing figure.")
        return np.moveaxis(steps, -1, 3)
    values = values.dropna("year").sortby("year")
    years = values["year"].to_numpy()
    if len(lacking := np.setdiff1d(timeline.calendar_years, years)):
        raise InputError(
            f"Migration is needed for {spans(lacking)}, but is given for {spans(years)}. Add those "
            "years, or give one schedule without a year column to hold constant."
        )
    return np.moveaxis(span_means(values.to_numpy(), years, timeline.starts, 1), -1, 3)


def _age_spread(given: xr.DataArray) -> np.ndarray:
    """(age group, single age): within a group, migrants follow the standard schedule."""
    starts, age = np.minimum(given["age"].to_numpy(), OPEN_AGE), np.arange(OPEN_AGE + 1)
    widths = np.asarray(given.coords.get("age_width", np.append(np.diff(starts), 1)))
    ends = starts + np.maximum(widths, 1)
    spread = standard_schedule() * ((starts[:, None] <= age) & (age < ends[:, None]))
    return spread / spread.sum(axis=1, keepdims=True)
