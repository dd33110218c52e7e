"""The world's parameters that ship with the package, without any country's figures.

They come as fitted through several years, and data take the latest of those that they reach, so
that a backtest learns nothing from the years after its origin.
"""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayesmort.data.bundled import FOLDER
from bayesmort.data.calendar import period_reach, year_step
from bayesmort.diagnostics.convergence import assess
from bayesmort.models.hierarchy.borrowing import cut_to_the_world, last_year_seen
from bayesmort.projection import Projection, load

SOURCE = "World Population Prospects 2024"
_DRAWS_A_CHAIN = 125


@dataclass(frozen=True)
class Shipped:
    stem: str
    vintages: tuple[int, ...]
    origin: str = f"our fit to {SOURCE}"

    def path(self, vintage: int) -> Path:
        return FOLDER / f"{self.stem}_{vintage}.nc"

    def reached_by(self, years: np.ndarray) -> list[int]:
        """The vintages that have seen nothing after these years."""
        end = years[-1] + period_reach(years, year_step(years))[1]
        return [vintage for vintage in self.vintages if vintage <= end]

    def for_years(self, years: np.ndarray) -> Projection:
        """The latest that these years reach, or else the earliest."""
        return load(self.path(max(self.reached_by(years), default=self.vintages[0])))


def year_reached(result: Projection, step: int) -> int:
    """The last year that a hierarchy has seen, as data with this step would label it."""
    years = result.history["year"].to_numpy()
    return last_year_seen(result) + period_reach(years, year_step(years))[1] * (step == 1)


def for_shipping(result: Projection, quantity: str) -> Projection:
    """The file format asks for trajectories and the borrower for years, so both are left empty.

    The verdict is that on the world's terms alone.
    """
    world = result.posterior.drop_dims("population", errors="ignore")
    cut = cut_to_the_world(result, _DRAWS_A_CHAIN)

    def blank(group: xr.Dataset) -> xr.Dataset:
        empty = xr.full_like(group[[quantity]].reset_coords(drop=True), np.nan)
        return empty.assign_coords(population=["World"])

    return replace(
        cut,
        trajectories=blank(cut.trajectories),
        history=blank(cut.history),
        data=xr.Dataset(),
        posterior=cut.posterior.astype(np.float32),
        details=cut.details.drop_dims(["population", "sex"], errors="ignore"),
        convergence=assess(world, result.sample_stats),
        notes=(),
    )
