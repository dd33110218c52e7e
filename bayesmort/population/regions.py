"""The populations of a nation's regions, which add up to the nation's in every draw."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.calendar import DATES, NEW_YEAR
from bayesmort.data.grid import notes_of
from bayesmort.data.places import same_place
from bayesmort.data.population import read_population
from bayesmort.demography.cohort_component import FLOWS, over_ages
from bayesmort.errors import InputError, listing, spans
from bayesmort.inference.fit import settled_seed
from bayesmort.population.base import Base
from bayesmort.population.inputs import NAMESAKE
from bayesmort.population.projection import Options, completed, prepared
from bayesmort.population.simulation import Control, Places, Simulation
from bayesmort.projection import Projection
from bayesmort.projection.exchange import opened
from bayesmort.projection.verdict import worst_of

# How far the regions' base may be from the nation's: another source, but no region missing.
_MOST_MISMATCH = 0.03


def project_regions(
    base: Any,
    *,
    national: Any,
    mortality: Any,
    fertility: Any,
    asfr: Any = None,
    migration: Any = None,
    until: int | None = None,
    sex_ratio: float = 1.05,
    draws: int | None = None,
    seed: int | None = None,
) -> Projection:
    """Project each region of `base`, and scale it so that the regions add up to `national`.

    Each of the nation's draws is shared out by sex and age as the regions' own projections have it,
    so they take up the nation's migration too.

    Parameters
    ----------
    national : Projection or path
        A result of `project_population`, which sets the base year.
    base, mortality, fertility, asfr, migration, until, sex_ratio, draws, seed
        As for `project_population`. Pass results of `Regional`, or else the nation's.

    Examples
    --------
    >>> import bayesmort as bm
    >>> base = bm.example_data("japan_population")
    >>> rates = {"mortality": {2020: 85, 2025: 86}, "fertility": {2020: 1.3, 2025: 1.4}}
    >>> nation = bm.project_population(base, **rates, until=2025)
    >>> halves = (base / 2).isel(population=[0, 0]).assign_coords(population=["East", "West"])
    >>> bm.project_regions(halves, national=nation, **rates).populations
    ['East', 'West', 'Japan']
    """
    nation = opened(national)
    if "count" not in getattr(nation, "trajectories", ()) or len(nation.populations) > 1:
        raise InputError("`national` must be one population's result of project_population.")
    whole, name = nation.trajectories, nation.populations[0]
    if whole["age"][1] != 1:
        raise InputError("`national` must be by single ages, as project_population makes it.")
    first, last = whole["year"].to_numpy()[[0, -1]].tolist()
    if (until or last) > last:
        raise InputError(f"The nation is projected for {spans(whole['year'])}, not to {until}.")
    base = base if isinstance(base, xr.Dataset) else read_population(base)
    regions, notes = _regions(Base.of(base), nation)
    places = Places([*regions.names, name], np.ones((1, len(regions.names))))
    size, seed = whole.sizes["draw"] if draws is None else draws, settled_seed(seed)
    options = Options(until or last, sex_ratio, False, size, seed, name)
    simulation, _, result = prepared(
        regions, places, mortality, fertility, asfr, migration, options
    )
    simulation = replace(simulation, control=partial(_scaling_to, whole))
    notes.append(f"In each draw, the regions are scaled by sex and age to add up to {name}.")
    result = replace(
        result,
        history=xr.concat([result.history, nation.history], "population", join="outer"),
        specification={**result.specification, "model": "regions"},
        convergence=worst_of([result.convergence, nation.convergence.of("the nation")]),
        notes=(*notes, *notes_of(base), *result.notes),
    )
    return completed(result, simulation, simulation.trajectories(size))


def _regions(base: Base, nation: Projection) -> tuple[Base, list[str]]:
    """The regions' counts through the nation's base year, without any of the nation itself."""
    whole, date = nation.trajectories, nation.specification.get("date", NEW_YEAR)
    if base.stated_date and DATES[base.date] != DATES[date]:
        raise InputError(
            f"The regions' counts are dated {base.date}, and the nation's {date}. Project both "
            "from counts of one date (see --date)."
        )
    first, start, notes = whole["year"][0].item(), whole["total"][0, -1, 0, 0].item(), []
    count = base.count.sel(sex=[sex for sex in base.sexes if sex in whole["sex"]])
    totals = count.reindex(year=[first]).sum(["sex", "year", "age"])
    if namesake := same_place(nation.populations[0], base.names):
        # A region may share its nation's name, as in Luxembourg. It is then far smaller.
        if 0 < totals.loc[namesake] < start * (1 - _MOST_MISMATCH):
            renamed = namesake + NAMESAKE
            count["population"] = [renamed if name == namesake else name for name in base.names]
            notes.append(
                f"{namesake} in the base is smaller than the nation, so it is '{renamed}'."
            )
        else:
            count = count.drop_sel(population=namesake)
    if count.sizes["population"] < 2:
        raise InputError(f"The base must hold two regions or more, not {listing(base.names)}.")
    regions = Base(count, base.stated_date or (date if date != NEW_YEAR else None)).through(first)
    if abs((counted := regions.count[:, :, -1].sum().item()) / start - 1) > _MOST_MISMATCH:
        raise InputError(
            f"In {first} the regions have {counted:,.0f} people and the nation {start:,.0f}. The "
            "base must hold every region, once."
        )
    return regions, notes


def _scaling_to(nation: xr.Dataset, simulation: Simulation, draws: np.ndarray) -> Control:
    """Counts, births and deaths are scaled to the nation's. Any other change is migration."""
    sexes = slice(simulation.base.shape[1])
    own = nation[["count", *FLOWS[:2]]].isel(sex=sexes, draw=draws % nation.sizes["draw"])
    count, births, deaths = (
        own[name].compute().reindex(year=simulation.timeline.years).to_numpy() for name in own
    )

    def shared_out(regions: np.ndarray, total: np.ndarray) -> np.ndarray:
        regions = np.maximum(regions, 1e-9)
        return regions * (total / regions.sum(axis=0))

    def control(t: int, regions: np.ndarray, flows: np.ndarray | None) -> None:
        scaled = shared_out(regions, count[:, :, :, t])
        if flows is not None:
            born, died = (
                shared_out(flows[0], births[..., t - 1]),
                shared_out(flows[1], deaths[..., t - 1]),
            )
            flows[2] += over_ages(scaled - regions) - (born - flows[0]) + (died - flows[1])
            flows[0], flows[1] = born, died
        regions[:] = scaled

    return control
