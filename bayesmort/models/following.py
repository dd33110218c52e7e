"""Models of a difference from a nation's projection, whose draw i follows the nation's draw i."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.data.places import same_place
from bayesmort.errors import InputError, listing, spans
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.model import Model
from bayesmort.projection import Projection
from bayesmort.projection.exchange import opened
from bayesmort.projection.verdict import worst_of


@dataclass(frozen=True)
class Follower(Model):
    national: Any = None

    @cached_property
    def _opened(self) -> Projection:
        if not isinstance(found := opened(self.national), Projection):
            raise InputError(
                f"{type(self).__name__} needs the nation's projection or its folder, not "
                f"{type(found).__name__}."
            )
        return found

    def _nation(self, data: xr.Dataset) -> Projection:
        """Its one population or, of several, the one that the data have too."""
        names = self._opened.populations
        if len(names) > 1:
            names = [n for name in data["population"].data if (n := same_place(name, names))]
            if len(names) != 1:
                raise InputError(
                    f"The national projection has {listing(self._opened.populations)}. Choose the "
                    "nation with .sel(population=...) or --nation."
                )
        return self._opened.sel(population=names)

    def _following(self, part: "FollowingPart", nation: Projection, futures: xr.Dataset) -> Part:
        """The part with the nation's `futures`, and with its verdict."""
        (run,) = part.runs
        verdict = worst_of([run.convergence, nation.convergence.of("the nation")])
        name, draws = nation.populations[0], futures.sizes["draw"]
        part.notes.append(
            f"Draw i follows draw i of {name}, whose {draws:,} start over if more are asked for."
            if draws > 1
            else f"{name} is taken as known: it has one trajectory."
        )
        return replace(part, runs=[replace(run, convergence=verdict)], national=futures)


@dataclass(kw_only=True)
class FollowingPart(Part):
    """A saved fit keeps the `national` draws, so it does not need the nation's result again."""

    national: xr.Dataset = field(default_factory=xr.Dataset)

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        return self.numbered(rows, rows, rng, years[np.isin(years, self.national["year"])])

    def _national(self, numbers: np.ndarray, years: np.ndarray) -> xr.Dataset:
        if len(lacking := np.setdiff1d(years, held := self.national["year"].to_numpy())):
            raise InputError(
                f"The nation is projected through {held.max()}, and is needed for {spans(lacking)}."
            )
        return self.national.sel(year=years).isel(draw=numbers % self.national.sizes["draw"])


def past_and_future(past: xr.DataArray | None, future: xr.DataArray, after: int) -> xr.DataArray:
    """The years after `after`: observed ones, the same in every draw, and then projected ones."""
    future = future.reset_coords(drop=True).sel(year=slice(after + 1, None))
    if not future.sizes["year"]:
        raise InputError(
            f"The nation's projection must reach beyond the data, which end in {after}."
        )
    if past is None:
        return future
    past = past.reset_coords(drop=True).sel(year=slice(after + 1, future["year"][0].item() - 1))
    past = past.dropna("year").expand_dims(draw=future["draw"].data).astype(future.dtype)
    return xr.concat([past.transpose(*future.dims), future], "year") if past.size else future
