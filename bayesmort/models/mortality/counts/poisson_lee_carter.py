"""Lee-Carter for death counts (Brouhns, Denuit and Vermunt 2002; Czado et al. 2005)."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.priors import Normal, Prior, about
from bayesmort.models.mortality.counts.base import (
    PERIOD_STEPS,
    Cells,
    CountModel,
    centred_walk,
    walk_on,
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

    def _log_rate(self, p: dict[str, Any], cells: Cells) -> Any:
        from bayesmort.inference.sampler import named, pm, pt, random_variable

        ages = {"age": cells.ages}
        # Wide priors that only matter for an age without deaths, or a series without a trend.
        a = random_variable("a", Normal(-5, 5), ages)
        b = _summing_to_one(pm.Normal("b:contrasts", shape=(len(cells.ages) - 1,)), cells, pt)
        walk = centred_walk(PERIOD_STEPS.declare(p["drift"], p["volatility"], cells), cells)
        k = named("k", len(cells.ages) * walk, {"year": cells.years})
        return a + k[:, None] * named("b", b, ages)

    def _start(self, cells: Cells) -> dict[str, np.ndarray]:
        crude = cells.crude_log_rate()
        return {"a": crude.mean(axis=0)} | PERIOD_STEPS.start(crude.mean(axis=1))

    def _fitted(self, p: Mapping[str, np.ndarray], cells: Cells) -> np.ndarray:
        return p["a"][:, None] + p["k"][..., None] * p["b"][:, None]

    def _effects(self, arrays: Mapping[str, np.ndarray], cells: Cells) -> xr.Dataset:
        effects = {
            "a": (("chain", "draw", "age"), arrays["a"]),
            "b": (("chain", "draw", "age"), _summing_to_one(arrays["b:contrasts"], cells, np)),
            "k": (("chain", "draw", "year"), len(cells.ages) * PERIOD_STEPS.walk(arrays)),
        }
        return xr.Dataset(effects, {"age": cells.ages, "year": cells.years})

    def _future(
        self, p: Mapping[str, np.ndarray], cells: Cells, rng: np.random.Generator, ahead: int
    ) -> tuple[np.ndarray, ...]:
        k = walk_on({**p, "k": p["k"] / len(cells.ages)}, rng, ahead) * len(cells.ages)
        return self._fitted({**p, "k": k}, cells), k


def _summing_to_one(contrasts: Any, cells: Cells, xp: Any) -> Any:
    """n values that are Normal(1/n, 1/n) given their sum, by reflecting n − 1 standard normals."""
    n, total = len(cells.ages), contrasts.sum(axis=-1, keepdims=True)
    pieces = [contrasts - total / (n + n**0.5), -total / n**0.5]
    return (1 + xp.concatenate(pieces, axis=-1)) / n
