"""Lee-Carter for death counts (Brouhns, Denuit and Vermunt 2002; Czado et al. 2005)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.priors import Normal, Prior, about
from bayesmort.models.mortality.counts.base import (
    Cells,
    CountModel,
    flat_vector,
    summing_to,
    walk_on,
    walk_prior,
)


@dataclass(frozen=True, kw_only=True)
class PoissonLeeCarter(CountModel):
    """log m = a(x) + b(x) k(t), with b summing to 1 and k, a random walk, to 0.

    `drift` and `volatility` are those of the mean log rate: of k over the number of ages.
    """

    @property
    def name(self) -> str:
        return "poisson-lc"

    def _own_terms(self) -> dict[str, Prior]:
        return {"drift": Normal(0, 0.1), "volatility": about(0.02, 1)}

    def _log_rate(self, p: dict[str, Any], cells: Cells) -> tuple[Any, dict[str, np.ndarray]]:
        from bayesmort.inference.sampler import pm, pt

        years, ages = cells.deaths.shape
        a = flat_vector("a", ages)
        b = summing_to(1, flat_vector("free_b", ages - 1), pt)
        k = summing_to(0, flat_vector("free_k", years - 1), pt)
        # Wide priors that only matter for an age without deaths, or a series without a trend.
        pm.Potential(
            "age_effects", -(((a + 5) / 5) ** 2).sum() / 2 - ((b * ages - 1) ** 2).sum() / 2
        )
        walk_prior("walk", (k[1:] - k[:-1]) / ages, p["drift"], p["volatility"])
        a0 = cells.crude_log_rate().mean(axis=0)
        k0 = (cells.crude_log_rate() - a0).sum(axis=1)
        return a + k[:, None] * b, {
            "a": a0,
            "free_b": np.full(ages - 1, 1 / ages),
            "free_k": k0[:-1],
        }

    def _effects(self, arrays: Mapping[str, np.ndarray], cells: Cells) -> xr.Dataset:
        effects = {
            "a": (("chain", "draw", "age"), arrays["a"]),
            "b": (("chain", "draw", "age"), summing_to(1, arrays["free_b"], np)),
            "k": (("chain", "draw", "year"), summing_to(0, arrays["free_k"], np)),
        }
        return xr.Dataset(effects, {"age": cells.ages, "year": cells.years})

    def _future(
        self, p: Mapping[str, np.ndarray], cells: Cells, rng: np.random.Generator, ahead: int
    ) -> tuple[np.ndarray, ...]:
        k = walk_on({**p, "k": p["k"] / len(cells.ages)}, rng, ahead) * len(cells.ages)
        return p["a"][:, None] + k[..., None] * p["b"][:, None], k
