"""The age-period-cohort model (Currie 2006)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.priors import Beta, Normal, Prior, about
from bayesmort.models.mortality.counts.base import (
    PERIOD_STEPS,
    Cells,
    CountModel,
    centred_walk,
    walk_on,
)

# How closely the cohort effects are held to no level and no trend, which the data cannot see.
_CONSTRAINT = 1e-3


@dataclass(frozen=True, kw_only=True)
class AgePeriodCohort(CountModel):
    """log m = a(x) + k(t) + c(t − x), with k a random walk and c an AR(1) without level or trend.

    With grouped ages, a cell belongs to the cohort at the middle of its group.
    """

    ages: Sequence[int] = (55, 89)

    @property
    def name(self) -> str:
        return "apc"

    def _own_terms(self) -> dict[str, Prior]:
        return {
            "drift": Normal(0, 0.1),
            "volatility": about(0.02, 1),
            "cohort_volatility": about(0.02, 0.5),
            "cohort_persistence": Beta(8, 2),
        }

    def _log_rate(self, p: dict[str, Any], cells: Cells) -> Any:
        from bayesmort.inference.sampler import data, named, pm, pt, random_variable

        cohort = _cohorts(cells, len(cells.years))
        size = int(cohort.max()) + 1
        a = random_variable("a", Normal(-5, 5), {"age": cells.ages})
        phi, sd = p["cohort_persistence"], p["cohort_volatility"]
        first = pm.Normal.dist(0, sd / pt.sqrt(1 - phi**2), shape=(1,))
        c = pm.AR("c", phi[None], sigma=sd, init_dist=first, ar_order=1, shape=(size,))
        walk = centred_walk(PERIOD_STEPS.declare(p["drift"], p["volatility"], cells), cells)
        unseen = (c.sum() ** 2 + (c * data(np.linspace(-1, 1, size))).sum() ** 2) / size**2
        pm.Potential("constraints", -unseen / (2 * _CONSTRAINT**2))
        return a + named("k", walk, {"year": cells.years})[:, None] + c[cohort]

    def _start(self, cells: Cells) -> dict[str, np.ndarray]:
        crude, cohort = cells.crude_log_rate(), _cohorts(cells, len(cells.years)).ravel()
        k = crude.mean(axis=1) - crude.mean()
        # A little roughness, or the search for the mode would start at a volatility of zero.
        left = (crude - crude.mean(axis=0) - k[:, None]).ravel()
        c = np.bincount(cohort, left) / np.maximum(np.bincount(cohort), 1)
        return {"a": crude.mean(axis=0), "c": c - c.mean()} | PERIOD_STEPS.start(k)

    def _fitted(self, p: Mapping[str, np.ndarray], cells: Cells) -> np.ndarray:
        return p["a"][:, None] + p["k"][..., None] + p["c"][:, _cohorts(cells, len(cells.years))]

    def _effects(self, arrays: Mapping[str, np.ndarray], cells: Cells) -> xr.Dataset:
        born = cells.years[0] - int(cells.middle[-1]) + np.arange(arrays["c"].shape[-1])
        effects = {
            "a": (("chain", "draw", "age"), arrays["a"]),
            "k": (("chain", "draw", "year"), PERIOD_STEPS.walk(arrays)),
            "c": (("chain", "draw", "cohort"), arrays["c"]),
        }
        return xr.Dataset(effects, {"age": cells.ages, "year": cells.years, "cohort": born})

    def _future(
        self, p: Mapping[str, np.ndarray], cells: Cells, rng: np.random.Generator, ahead: int
    ) -> tuple[np.ndarray, ...]:
        period_rng, cohort_rng = rng.spawn(2)
        k, c = walk_on(p, period_rng, ahead), list(p["c"].T)
        for shock in cohort_rng.standard_normal((ahead, len(k))):
            c.append(p["cohort_persistence"] * c[-1] + p["cohort_volatility"] * shock)
        cohort = _cohorts(cells, len(cells.years) + ahead)[-ahead:]
        return p["a"][:, None] + k[..., None] + np.array(c).T[:, cohort], k


def _cohorts(cells: Cells, years: int) -> np.ndarray:
    """Each cell's position among the cohorts, oldest first."""
    age = cells.middle.astype(int)
    return np.arange(years)[:, None] + age[-1] - age
