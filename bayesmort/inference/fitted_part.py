"""The fit to populations and sexes that were fitted together."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import InputError
from bayesmort.inference.settings import Draws


@dataclass(kw_only=True)
class Part:
    """A model's own state. Independent fits are parts of one `Fit`."""

    history: xr.Dataset
    runs: Sequence[Draws] = ()
    notes: list[str] = field(default_factory=list)

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        """One trajectory for each of these rows of the posterior, with its chains joined."""
        raise NotImplementedError

    def details(self) -> xr.Dataset:
        return xr.Dataset()

    def predictive_check(self, prior: bool, rng: np.random.Generator) -> pd.DataFrame:
        raise InputError("This model has no predictive checks.")

    @cached_property
    def posterior(self) -> xr.Dataset:
        return xr.merge(same_length([run.posterior for run in self.runs]))

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        stats = same_length([run.sample_stats for run in self.runs])
        return xr.concat(stats, "run").transpose("chain", "draw", ...) if stats else xr.Dataset()


def same_length(runs: Sequence[xr.Dataset]) -> list[xr.Dataset]:
    """Runs thinned to the length of the shortest, since one may have been repeated for longer."""
    draws = min((run.sizes["draw"] for run in runs), default=0)
    return [
        run.isel(draw=np.arange(draws) * (run.sizes["draw"] // draws)).assign_coords(
            draw=np.arange(draws)
        )
        for run in runs
    ]
