"""The cohort-component projection of an ensemble."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.data.fertility import read_asfr
from bayesmort.data.grid import notes_of, with_dimensions
from bayesmort.data.places import same_place
from bayesmort.data.population import read_migration, read_population
from bayesmort.demography.cohort_component import age_structure
from bayesmort.errors import InputError, spans
from bayesmort.inference.fit import settled_seed
from bayesmort.models.migration.ar1 import MigrationAR1
from bayesmort.models.migration.model import HierarchicalMigration
from bayesmort.population.assumptions import Assumptions
from bayesmort.population.cohorts import Cohorts, with_total
from bayesmort.population.fixed import fixed_input, is_fixed
from bayesmort.population.inputs import (
    base_counts,
    implied_flows,
    one_fertility,
    one_mortality,
    own_or_nations,
    single_ages,
)
from bayesmort.population.migration import (
    residual_migration,
    residual_rates,
)
from bayesmort.projection import Projection, load
from bayesmort.projection.exchange import opened
from bayesmort.projection.periods import covered_years
from bayesmort.projection.plausibility import check_population
from bayesmort.projection.verdict import Convergence, worst_of
from bayesmort.runtime import limits
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import gather

_DRAWS_FOR_VARIANCE = 1000


def project_population(
    base: Any,
    *,
    mortality: Any,
    fertility: Any,
    asfr: Any = None,
    migration: Any = None,
    until: int | None = None,
    base_year: int | None = None,
    population: str | None = None,
    mean_age_trend: bool = False,
    sex_ratio: float = 1.05,
    draws: int | None = None,
    seed: int | None = None,
) -> Projection:
    """Project a population by single years of age and time, to 1 January of `until`.

    `base` is from `read_population`, and its last year is used unless `base_year` names another.
    `mortality` and `fertility` are projections, the paths of saved ones, or observed data; years
    before they start are bridged with their observed rates. `asfr`, from `read_asfr`, gives the
    age pattern of births. `migration` is None, persons a year, a schedule or trajectories from
    `read_migration`, a projection of `HierarchicalMigration` or `MigrationAR1`, the path of one,
    or either model (or "ar1") to fit it to the base's own past.

    Any of the three may also be a fixed table of `year` and `value` (TFR, e0 or persons a year),
    as a file, a DataFrame or a dict. A place that is no country, and has no series of its own in
    a result for one country, takes that country's.

    Draw i uses draw i of each input, and a smaller ensemble starts over. `draws` defaults to the
    largest. The years include the base year; births, deaths and net migration are those of the
    calendar year, and so are missing for `until` if the rates stop before it.
    """
    base = base if isinstance(base, xr.Dataset | xr.DataArray) else read_population(base)
    mortality, fertility, asfr = read_once(mortality, fertility, asfr)
    options = until, base_year, population, mean_age_trend, sex_ratio, draws, seed
    cohorts, size, result = prepared(base, mortality, fertility, asfr, migration, *options)
    trajectories = _trajectories(cohorts, size)
    own = Convergence(impossible="; ".join(check_population(trajectories, xr.Dataset())))
    return replace(
        result,
        trajectories=trajectories,
        details=cohorts.variance_shares(min(size, _DRAWS_FOR_VARIANCE)),
        convergence=worst_of([own, result.convergence]),
    )


def read_once(mortality: Any, fertility: Any, asfr: Any) -> tuple[Any, Any, xr.Dataset | None]:
    """The inputs with their files opened, but for fixed tables."""
    if isinstance(fertility, xr.Dataset) and "asfr" in fertility and asfr is None:
        asfr = fertility
    asfr = asfr if asfr is None or isinstance(asfr, xr.Dataset) else read_asfr(asfr)
    given = {"mortality": mortality, "fertility": fertility}
    found = [each if is_fixed(each, name) else opened(each) for name, each in given.items()]
    return found[0], found[1], asfr


class Prepared(NamedTuple):
    """`result` has all but what comes of projecting the `cohorts`."""

    cohorts: Cohorts
    draws: int
    result: Projection


def prepared(
    base: Any,
    mortality: Any,
    fertility: Any,
    asfr: xr.Dataset | None,
    migration: Any,
    until: int | None,
    base_year: int | None,
    population: str | None,
    mean_age_trend: bool = False,
    sex_ratio: float = 1.05,
    draws: int | None = None,
    seed: int | None = None,
    nation: str = "",
) -> Prepared:
    if not 0.8 <= sex_ratio <= 1.5:
        raise InputError(f"The sex ratio is boys for each girl, such as 1.05, not {sex_ratio}.")
    count = base_counts(base, population)
    name, sexes = population or count["population"].item(), count["sex"].to_numpy().tolist()
    first = _base_year(count, base_year)
    given = {"mortality": mortality, "fertility": fertility, "migration": migration}
    mortality, fertility, migration = (fixed_input(v, what, name) for what, v in given.items())
    mortality, notes = one_mortality(mortality, name, nation), list[str]()
    if asfr is not None:
        asfr = with_dimensions(asfr, ("population", "year", "age"))
        whose = own_or_nations(
            name, asfr["population"].data.tolist(), "the age-specific fertility", nation
        )
        asfr = asfr.sel(population=[whose]).assign_coords(population=[name])
        notes += _borrowed("age pattern of births", name, whose)
    fertility = one_fertility(fertility, name, asfr, nation)
    asfr = asfr if asfr is None else asfr.assign_coords(population=fertility.populations)
    for what, each in (("mortality", mortality), ("fertility", fertility)):
        notes += _borrowed(what, name, each.populations[0])
        notes += [n for n in each.notes if n.startswith("GIVEN") or "fixed by a table" in n]
    covered = min(mortality.trajectories["year"][-1].item(), covered_years(fertility)[-1])
    until = int(covered) if until is None else limits.whole_number("until", until, -9999, 9999)
    if until <= first:
        raise InputError(f"--until {until} is not after the base year, {first}.")
    seed = settled_seed(seed)
    if draws is not None:
        limits.whole_number("draws", draws, 1, limits.DRAWS)

    # The flows of the last year are a bonus: the counts do not need them.
    years = np.arange(first, until + (until <= covered))
    size = draws or max(each.trajectories.sizes["draw"] for each in (mortality, fertility))
    migration = _migration(migration, base, mortality, population, years, size, seed)
    if isinstance(migration, Projection):
        years = years[years < until + (until in covered_years(migration))]
    elif "year" in getattr(migration, "dims", ()) and until not in migration["year"]:
        years = years[years < until]
    assumed = Assumptions.of(
        name, sexes, years, mortality, fertility, migration, asfr, mean_age_trend
    )
    size = draws or max(assumed.sizes.values())
    start = single_ages(count.sel(year=first), assumed.survival.ratios(np.arange(1))[:, 0, 0])
    shares = np.array([1, sex_ratio])[: len(sexes)] / (1 + sex_ratio)
    cohorts = Cohorts(name, sexes, np.arange(first, until + 1), start, shares, assumed)
    inputs = [each for each in (mortality, fertility, migration) if isinstance(each, Projection)]
    result = Projection(
        kind="population",
        trajectories=xr.Dataset(),
        history=_history(count.sel(year=slice(None, first)), name, mortality),
        data=count.sel(year=[first])
        .drop_vars("population")
        .expand_dims(population=[name])
        .to_dataset(),
        specification={
            "model": "cohort-component",
            "base_year": first,
            "sex_ratio": sex_ratio,
            "mean_age_trend": mean_age_trend,
        }
        | {each.kind: {**each.specification, "seed": each.seed} for each in inputs},
        convergence=worst_of(each.convergence.of(each.kind) for each in inputs),
        seed=seed,
        notes=(*notes_of(base), *_base_notes(count), *notes, *assumed.notes_for(size)),
    )
    return Prepared(cohorts, size, result)


def _borrowed(what: str, name: str, whose: str) -> list[str]:
    own = same_place(name, [whose])
    return [] if own else [f"A place without its own {what} takes that of {whose}."]


def _migration(
    source: Any,
    base: Any,
    mortality: Projection,
    population: str | None,
    years: np.ndarray,
    draws: int,
    seed: int,
) -> Any:
    """The source, read if it is a path, and fitted and projected if it is a model."""
    if isinstance(source, str) and source == "ar1":
        source = MigrationAR1()
    if isinstance(source, MigrationAR1 | HierarchicalMigration):
        residual = residual_migration if isinstance(source, MigrationAR1) else residual_rates
        past = residual(base.sel(year=slice(None, years[0])), mortality, population)
        return source.fit(past, seed=seed).project(int(years[-1]), draws)
    if not isinstance(source, str | os.PathLike):
        return source
    path = Path(source).expanduser()
    return load(path) if path.is_dir() or path.suffix == ".nc" else read_migration(source)


def _trajectories(cohorts: Cohorts, draws: int) -> xr.Dataset:
    needed, remedy = 4.0 * draws * 3 * len(cohorts.years) * 130, "Ask for fewer draws or years."
    limits.require_disk(needed, Path(tempfile.gettempdir()), f"Storing {draws:,} draws", remedy)
    with task("Projecting the population", draws) as update:
        return gather(cohorts.blocks(draws, update), draws)


def _base_notes(count: xr.DataArray) -> list[str]:
    notes = []
    if count.sizes["sex"] == 1:
        notes.append("Women alone are projected, with half of any migration that is not by sex.")
    if (count["age"].diff("age") > 1).any() or count["age"][-1] < 100:
        notes.append("The base's age groups were split into single ages.")
    return notes


def _base_year(count: xr.DataArray, wanted: int | None) -> int:
    counted = count.dropna("year", how="all")["year"].to_numpy()
    year = int(counted[-1] if wanted is None and len(counted) else wanted or 0)
    if year not in counted:
        raise InputError(f"The base has no counts for {year}, only for {spans(counted)}.")
    if (missing := count.sel(year=year).isnull().any("sex")).any():
        raise InputError(
            f"The base of {year} has no count at ages {spans(count['age'][missing].to_numpy())}."
        )
    return year


def _history(count: xr.DataArray, name: str, mortality: Projection) -> xr.Dataset:
    count = count.dropna("year")
    found = age_structure(with_total(single_ages(count)))
    sexes = ["female", "male", "total"][: len(found["total"])]
    coords = {"population": [name], "sex": sexes, "year": count["year"].to_numpy()}
    if same_place(name, mortality.populations):  # another place's rates say little of its past
        for key, flow in implied_flows(count, mortality).items():
            found[str(key)] = with_total(flow.reindex(year=coords["year"]).to_numpy())
    return xr.Dataset({key: (tuple(coords), values[None]) for key, values in found.items()}, coords)
