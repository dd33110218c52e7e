"""The populations of a nation's regions, which add up to the nation's in every draw."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.places import same_place
from bayesmort.data.population import read_population
from bayesmort.demography.cohort_component import age_structure
from bayesmort.errors import InputError, listing, spans
from bayesmort.inference.fit import settled_seed, stream_seed
from bayesmort.population.cohorts import with_total
from bayesmort.population.projection import Prepared, prepared, read_once
from bayesmort.projection import Projection
from bayesmort.projection.exchange import opened
from bayesmort.projection.verdict import worst_of
from bayesmort.runtime.progress import task
from bayesmort.storage.netcdf import BLOCK, gather

_FLOWS = ("births", "deaths", "net_migration")
# How far the regions' base may be from the nation's: another date or source, but no region missing.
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

    `national` is a result of `project_population`, or its folder, and sets the base year. Each of
    its draws is shared out by sex and age as the regions' own projections have it, so they take up
    the nation's migration too. The other arguments are those of `project_population`: pass results
    of `Regional`, or the nation's for a component that the regions have no series of.
    """
    nation = opened(national)
    if "count" not in getattr(nation, "trajectories", ()) or len(nation.populations) > 1:
        raise InputError("`national` must be one population's result of project_population.")
    whole, seed = nation.trajectories, settled_seed(seed)
    if whole["age"][1] != 1:
        raise InputError("`national` must be by single ages, as project_population makes it.")
    base = base if isinstance(base, xr.Dataset) else read_population(base)
    names = base["population"].data.tolist()
    names = [name for name in names if name != same_place(nation.populations[0], names)]
    if len(names) < 2:
        raise InputError(f"The base must hold two regions or more, not {listing(names)}.")
    first, last = whole["year"].to_numpy()[[0, -1]].tolist()
    if (until or last) > last:
        raise InputError(f"The nation is projected for {spans(whole['year'])}, not to {until}.")
    size, inputs = draws or whole.sizes["draw"], read_once(mortality, fertility, asfr)
    sexes = [sex for sex in base["sex"].data if sex in whole["sex"]]
    regions = [
        prepared(
            base.sel(sex=sexes),
            *inputs,
            migration,
            until or last,
            first,
            name,
            sex_ratio=sex_ratio,
            draws=size,
            seed=stream_seed(seed, [name]),
            nation=nation.populations[0],
        )
        for name in names
    ]
    start = whole["total"][0, -1, 0, 0].item()
    if (
        abs((counted := sum(each.cohorts.base.sum() for each in regions)) / start - 1)
        > _MOST_MISMATCH
    ):
        raise InputError(
            f"In {first} the regions have {counted:,.0f} people and the nation {start:,.0f}. The "
            "base must hold every region, once."
        )
    with task("Projecting the regions", size) as update:
        trajectories = gather(_blocks(regions, whole, size, update), size)
    notes = [
        f"In each draw, the regions are scaled by sex and age to add up to {nation.populations[0]}."
    ]
    notes += dict.fromkeys(note for each in regions for note in each.result.notes)
    histories = [*(each.result.history for each in regions), nation.history]
    return replace(
        regions[0].result,
        trajectories=trajectories,
        history=xr.concat(histories, "population", join="outer"),
        data=xr.concat([each.result.data for each in regions], "population"),
        specification={**regions[0].result.specification, "model": "regions"},
        convergence=worst_of([regions[0].result.convergence, nation.convergence.of("the nation")]),
        seed=seed,
        notes=tuple(notes),
    )


def _blocks(
    regions: Sequence[Prepared], nation: xr.Dataset, draws: int, update: Any
) -> Iterator[xr.Dataset]:
    own = zip(*(each.cohorts.blocks(draws, lambda done: None) for each in regions), strict=True)
    for first, blocks in zip(range(0, draws, BLOCK), own, strict=True):
        block = xr.concat(blocks, "population")
        rows = (first + np.arange(block.sizes["draw"])) % nation.sizes["draw"]
        whole = nation.sel(year=block["year"]).isel(draw=rows).drop_vars("draw").compute()
        found = {name: _shared_out(block[name], whole[name]) for name in ("count", *_FLOWS[:2])}
        found |= age_structure(found["count"])
        # Whatever else changes a region's total is its migration.
        change = np.diff(found["total"], append=np.nan)
        found["net_migration"] = change - found["births"] + found["deaths"]
        scaled = block.copy(data={name: found[name].astype(block[name].dtype) for name in block})
        yield xr.concat([scaled, whole[list(block)]], "population")
        update(first + len(rows))


def _shared_out(regions: xr.DataArray, nation: xr.DataArray) -> np.ndarray:
    """(region, sex, ...), with the total of both sexes as the last where there are two."""
    sexes = slice(min(regions.sizes["sex"], 2))
    own = np.maximum(regions.to_numpy()[:, sexes], 1e-9)
    scaled = own * (nation.to_numpy()[:, sexes] / own.sum(axis=0))
    return with_total(scaled.swapaxes(0, 1)).swapaxes(0, 1)
