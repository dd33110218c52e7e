"""The fit to populations and sexes that were fitted together."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.errors import InputError
from bayesmort.inference.settings import Draws, Run


@dataclass(kw_only=True)
class Part:
    """A model's own state. Independent fits are parts of one `Fit`.

    A saved fit keeps `runs`, `notes` and every field that is an `xr.Dataset`, under the field's
    name. All other fields must follow from the data, for `Model._part` makes them anew.
    """

    history: xr.Dataset
    runs: Sequence[Draws] = ()
    notes: list[str] = field(default_factory=list)

    def plan(self) -> list[Run]:
        """What has to be sampled. The draws come back in `runs`, in this order."""
        return []

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        """One trajectory for each of these rows of the posterior, with its chains joined."""
        raise NotImplementedError

    def numbered(
        self, numbers: np.ndarray, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray
    ) -> xr.Dataset:
        """The same, for a model that must know which draws of the ensemble these are."""
        return self.simulate(rows, rng, years)

    def only(self, populations: Sequence[str]) -> "Part":
        """A part that has at least these populations."""
        return self

    def details(self) -> xr.Dataset:
        return xr.Dataset()

    def predictive_check(self, prior: bool, rng: np.random.Generator) -> pd.DataFrame:
        raise InputError("This model has no predictive checks.")

    def log_likelihood(self, p: Mapping[str, np.ndarray]) -> xr.Dataset:
        """One variable (draw, ...) for parameters with draws first; NaN where there is no point."""
        return xr.Dataset()

    def observed(self) -> xr.Dataset:
        """What the likelihood sees, NaN where missing."""
        return xr.Dataset()

    def replicated(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        """`observed` as each draw of the parameters might have made it."""
        return xr.Dataset()

    @property
    def _series(self) -> str:
        """The name of a part that has one population and one sex."""
        return f"{self.history['population'].item()}, {self.history['sex'].item()}"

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
