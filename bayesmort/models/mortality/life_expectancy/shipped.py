"""The world's parameters that ship with the package, without any country's figures.

No series of e0 is bundled to refit them from, so they come as fitted through several years, and
data take the latest of those that they reach.
"""

from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayesmort.data.bundled import FOLDER
from bayesmort.data.fertility import period_reach, year_step
from bayesmort.diagnostics.convergence import assess
from bayesmort.models.hierarchy.borrowing import cut_to_the_world, last_year_seen
from bayesmort.projection import Projection, load

SOURCE = "World Population Prospects 2024"
VINTAGES = {"default": (1975, 1980, 1990, 2000, 2010, 2020), "un": (2020,)}
_DRAWS_A_CHAIN = 125


def shipped_path(variant: str, vintage: int) -> Path:
    return FOLDER / f"e0_{variant}_{vintage}.nc"


def shipped_world(variant: str, years: np.ndarray) -> Projection:
    """The latest that has seen nothing after these years, or else the earliest."""
    end = years[-1] + period_reach(years, year_step(years))[1]
    reached = [vintage for vintage in VINTAGES[variant] if vintage <= end]
    return load(shipped_path(variant, max(reached, default=VINTAGES[variant][0])))


def year_reached(result: Projection, step: int) -> int:
    """The last year that a hierarchy has seen, as data with this step would label it."""
    years = result.history["year"].to_numpy()
    return last_year_seen(result) + period_reach(years, year_step(years))[1] * (step == 1)


def for_shipping(result: Projection) -> Projection:
    """The world's terms, with the verdict on those alone.

    The file format asks for trajectories and the borrower for years, so both are there, but empty.
    """
    world = result.posterior.drop_dims("population", errors="ignore")
    cut = cut_to_the_world(result, _DRAWS_A_CHAIN)

    def blank(group: xr.Dataset) -> xr.Dataset:
        empty = xr.full_like(group[["e0"]].reset_coords(drop=True), np.nan)
        return empty.assign_coords(population=["World"])

    return replace(
        cut,
        trajectories=blank(cut.trajectories),
        history=blank(cut.history),
        data=xr.Dataset(),
        posterior=cut.posterior.astype(np.float32),
        details=cut.details.drop_dims(["population", "sex"]),
        convergence=assess(world, result.sample_stats),
        notes=(),
    )
