"""The projection of one population, or of several that share their kinds of input."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from bayesmort.data.calendar import Timeline
from bayesmort.data.fertility import read_asfr
from bayesmort.data.grid import notes_of
from bayesmort.data.migration import read_migration
from bayesmort.data.places import same_place
from bayesmort.data.population import read_population
from bayesmort.demography.components import Fertility
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.errors import InputError, spans
from bayesmort.inference.fit import settled_seed
from bayesmort.inference.model import Model
from bayesmort.models.migration.ar1 import MigrationAR1
from bayesmort.notes import Code, coded, distinct
from bayesmort.population import inputs
from bayesmort.population.base import Base
from bayesmort.population.fixed import fixed_input
from bayesmort.population.migration import fitted_to_the_past, migration_of
from bayesmort.population.past import history_of, implied_flows, observed_rates
from bayesmort.population.simulation import Output, Places, Simulation
from bayesmort.population.sources import Source, by_step, mortality_of, reuse_notes
from bayesmort.projection import Projection, load
from bayesmort.projection.exchange import opened
from bayesmort.projection.periods import covered_years
from bayesmort.projection.plausibility import check_population
from bayesmort.projection.rates_on_demand import FEW_POPULATIONS
from bayesmort.projection.verdict import MADE_ELSEWHERE, Convergence, worst_of
from bayesmort.runtime import limits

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
    """Project a population by single years of age and time, to the base's date in `until`.

    A component may also be a fixed table of `year` and `value` (TFR, e0 or persons a year), as a
    file, a DataFrame or a dict. A place that is no country, and has no series of its own in a
    result for one country, takes that country's. Births, deaths and net migration are those from
    one count to the next, and so are missing for `until` if the rates stop before it.

    Parameters
    ----------
    base : Dataset
        From `read_population`. Its last year is used, unless `base_year` names another.
    mortality, fertility : Projection, path or Dataset
        Years before a projection starts are bridged with its observed rates.
    asfr : Dataset
        From `read_asfr`, for the age pattern of births.
    migration : number, Dataset, Projection, path or model
        Persons a year, what `read_migration` gives, a projection of `HierarchicalMigration` or
        `MigrationAR1`, or either model (or "ar1") to fit it to the base's own past.
    until, base_year, draws, seed : int
        Draw i uses draw i of each input, a smaller one starting over. `draws` defaults to the most.
    population : str
        The population's name in the inputs.
    mean_age_trend, sex_ratio : bool, float
        As in `age_specific_fertility`; and the boys born for each girl.

    Examples
    --------
    >>> import bayesmort as bm
    >>> base = bm.example_data("japan_population")
    >>> rates = {"mortality": {2020: 85, 2025: 86}, "fertility": {2020: 1.3, 2025: 1.4}}
    >>> people = bm.project_population(base, **rates, until=2025)
    >>> people.trajectories["year"].values
    array([2020, 2021, 2022, 2023, 2024, 2025])
    """
    base = base if isinstance(base, xr.Dataset | xr.DataArray) else read_population(base)
    counts = Base.of(base).one(population).through(base_year)
    places = Places(counts.names, np.zeros((0, 1)))
    options = Options(until, sex_ratio, mean_age_trend, draws, settled_seed(seed))
    simulation, size, result = prepared(
        counts, places, mortality, fertility, asfr, migration, options
    )
    shares = simulation.variance_shares(min(size, _DRAWS_FOR_VARIANCE))
    details = xr.Dataset({"variance_share": shares.isel(population=0, drop=True)})
    result = replace(result, details=details, notes=(*notes_of(base), *result.notes))
    return completed(result, simulation, simulation.trajectories(size))


def completed(result: Projection, simulation: Simulation, trajectories: xr.Dataset) -> Projection:
    """The result with its trajectories, their verdict, and notes on the rules that acted."""
    own = Convergence(impossible="; ".join(check_population(trajectories, xr.Dataset())))
    notes = *result.notes, *simulation.notes_on_rules(trajectories.sizes["draw"])
    return replace(
        result,
        trajectories=trajectories,
        convergence=worst_of([own, result.convergence]),
        notes=tuple(distinct(notes)),
    )


class Options(NamedTuple):
    """Places without a series of their own take that of the `nation`."""

    until: int | None
    sex_ratio: float
    mean_age_trend: bool
    draws: int | None
    seed: int
    nation: str = ""


def prepared(
    base: Base,
    places: Places,
    mortality: Any,
    fertility: Any,
    asfr: Any,
    migration: Any,
    options: Options,
) -> tuple[Simulation, int, Projection]:
    """The simulation, its number of draws, and a result with all that does not come of it."""
    until, sex_ratio, mean_age_trend, draws, seed, nation = options
    if not 0.8 <= sex_ratio <= 1.5:
        raise InputError(f"The sex ratio is boys for each girl, such as 1.05, not {sex_ratio}.")
    names, first = base.names, int(base.years[-1])
    if isinstance(fertility, xr.Dataset) and "asfr" in fertility and asfr is None:
        asfr = fertility
    asfr = asfr if asfr is None or isinstance(asfr, xr.Dataset) else read_asfr(asfr)
    mortality, fertility = (
        opened(fixed_input(given, name, nation or names[0]))
        for name, given in (("mortality", mortality), ("fertility", fertility))
    )
    deaths = inputs.mortality_source(mortality, names, nation)
    births = inputs.fertility_source(fertility, names, asfr, nation)
    covered = min(covered_years(each.result)[-1] for each in (deaths, births))
    until = int(covered) if until is None else limits.whole_number("until", until, -9999, 9999)
    if until <= first:
        raise InputError(f"--until {until} is not after the base year, {first}.")
    output = Output(places, np.arange(first, until + 1), 1, list(range(len(places.names))))
    size = max(deaths.draws, births.draws) if draws is None else draws
    output.require_room(size, OPEN_AGE + 1)

    # The flows of the last year need one more step, which is taken if the inputs reach so far.
    last = until + (until <= covered)
    migration = _migration(migration, base, deaths, last - 1, size, seed)
    if isinstance(migration, Projection):
        last = min(last, until + (until in covered_years(migration)))
    elif "year" in getattr(migration, "dims", ()) and until not in migration["year"]:
        last = until
    timeline = Timeline(np.arange(first, last + 1), base.date)
    moves, migration_notes = migration_of(migration, base, timeline)
    sizes = {"mortality": deaths.draws, "fertility": births.draws, "migration": moves.net.shape[2]}
    size = draws or max(sizes.values())

    shape = len(names), len(base.sexes), 1, OPEN_AGE + 1
    many = len(deaths.result.populations) > FEW_POPULATIONS
    survival = mortality_of([deaths], timeline, shape, size, tabulate=many)
    first_step = survival.made(np.arange(1)).steps(shape, 1, 1, None)
    count, base_notes = base.by_single_ages(
        deaths, np.broadcast_to(next(first_step), shape)[:, :, 0]
    )
    patterns, pattern_notes = inputs.birth_patterns(
        births, names, asfr, timeline.calendar_years, mean_age_trend, nation
    )
    sex_ratios = np.full((1, len(timeline.starts)), sex_ratio)
    rates = Fertility(by_step(births, "tfr", timeline), patterns, sex_ratios)
    simulation = Simulation(timeline, count[:, :, -1:], rates, survival, moves, output, seed)

    results = {"mortality": deaths.result, "fertility": births.result}
    results |= {"migration": migration} if isinstance(migration, Projection) else {}
    verdicts = [each.convergence.of(name) for name, each in results.items()]
    if "migration" not in results and sizes["migration"] > 1:
        verdicts.append(MADE_ELSEWHERE.of("migration"))
    notes = [*base.notes(), *base_notes]
    for name, source in (("mortality", deaths), ("fertility", births)):
        notes += _source_notes(name, source, names, timeline)
    notes += [*pattern_notes, *migration_notes, *inputs.pairing_notes(deaths.result, base.sexes)]
    result = Projection(
        kind="population",
        trajectories=xr.Dataset(),
        history=_history(base, count, deaths),
        data=base.count[:, :, -1:].drop_vars("territory_factor", errors="ignore").to_dataset(),
        specification={
            "model": "cohort-component",
            "base_year": first,
            "date": base.date,
            "sex_ratio": sex_ratio,
            "mean_age_trend": mean_age_trend,
        }
        | {name: {**each.specification, "seed": each.seed} for name, each in results.items()},
        convergence=worst_of(verdicts),
        seed=seed,
        notes=(*notes, *reuse_notes(sizes, size)),
    )
    return simulation, size, result


def _migration(given: Any, base: Base, mortality: Source, until: int, draws: int, seed: int) -> Any:
    """What is given, read if it is a path, and fitted and projected if it is a model."""
    given = fixed_input(given, "migration", "population")
    if isinstance(given, str) and given == "ar1":
        given = MigrationAR1()
    if isinstance(given, Model) and given.kind == "migration":
        return fitted_to_the_past(given, base, mortality, until, draws, seed)
    if not isinstance(given, str | os.PathLike):
        return given
    path = Path(given).expanduser()
    return load(path) if path.is_dir() or path.suffix == ".nc" else read_migration(given)


def _source_notes(what: str, source: Source, places: list[str], timeline: Timeline) -> list[str]:
    notes = inputs.borrowing_notes(what, places, inputs.lenders_of(source))
    notes += coded(source.result.notes, Code.WHAT_IF, Code.FIXED_INPUT)
    years = timeline.calendar_years
    bridged = years[years < covered_years(source.result)[0]]
    return notes + [f"Observed {what} bridges {spans(bridged)}."] * bool(len(bridged))


def _history(base: Base, count: np.ndarray, mortality: Source) -> xr.Dataset:
    pairs = zip(base.names, inputs.lenders_of(mortality), strict=True)
    # Another place's death rates say little of a place's past flows.
    own, flows = np.array([bool(same_place(place, [lender])) for place, lender in pairs]), None
    if own.any() and (np.diff(base.years) == 1).any():
        flows = implied_flows(base, count, observed_rates(base, mortality))
    flows = flows if flows is None else np.where(own[:, None, None], flows, np.nan)
    return history_of(Places(base.names, np.zeros((0, len(own)))), base.years, count, 1, flows)
