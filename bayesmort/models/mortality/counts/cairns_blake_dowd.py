"""The two-factor model of Cairns, Blake and Dowd (2006)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.inference.priors import Normal, Prior, Uniform, about
from bayesmort.models.mortality.counts.base import Cells, CountModel, flat_vector, walk_prior


@dataclass(frozen=True, kw_only=True)
class CairnsBlakeDowd(CountModel):
    """logit q = k(t) + k2(t) (x − mean age), for old ages; k and k2 walk together."""

    index_names: ClassVar[tuple[str, ...]] = ("k", "k2")
    ages: Sequence[int] = (55, 89)

    @property
    def name(self) -> str:
        return "cbd"

    def _own_terms(self) -> dict[str, Prior]:
        return {
            "drift": Normal(0, 0.1),
            "volatility": about(0.02, 1),
            "slope_drift": Normal(0, 0.005),
            "slope_volatility": about(0.0007, 0.7),
            "correlation": Uniform(-1, 1),
        }

    def _log_rate(self, p: dict[str, Any], cells: Cells) -> tuple[Any, dict[str, np.ndarray]]:
        from bayesmort.inference.sampler import data, pt

        age = cells.middle - cells.middle.mean()
        k, k2 = (flat_vector(name, len(cells.years)) for name in self.index_names)
        steps = k[1:] - k[:-1]
        walk_prior("walk", steps, p["drift"], p["volatility"])
        walk_prior("slope_walk", k2[1:] - k2[:-1], *_slope_step(p, steps))
        slope, level = np.polyfit(age, cells.crude_log_rate().T, 1)
        # m = −log(1 − q) under a constant force within the year.
        return pt.log(pt.log1p(pt.exp(k[:, None] + k2[:, None] * data(age)))), {
            "k": level,
            "k2": slope,
        }

    def _effects(self, arrays: Mapping[str, np.ndarray], cells: Cells) -> xr.Dataset:
        return xr.Dataset(
            {name: (("chain", "draw", "year"), arrays[name]) for name in self.index_names},
            {"year": cells.years},
        )

    def _future(
        self, p: Mapping[str, np.ndarray], cells: Cells, rng: np.random.Generator, ahead: int
    ) -> tuple[np.ndarray, ...]:
        normal = rng.standard_normal((ahead, 2, len(p["drift"])))
        steps = p["drift"] + p["volatility"] * normal[:, 0]
        mean, sd = _slope_step(p, steps)
        k, k2 = (
            p[name][:, -1:] + np.cumsum(s.T, axis=1)
            for name, s in (("k", steps), ("k2", mean + sd * normal[:, 1]))
        )
        logit = k[..., None] + k2[..., None] * (cells.middle - cells.middle.mean())
        return np.log(np.logaddexp(0, logit)), k, k2


def _slope_step(p: Mapping[str, Any], steps: Any) -> tuple[Any, Any]:
    """Mean and deviation of k2's steps, given those of k."""
    surprise = (steps - p["drift"]) / p["volatility"]
    mean = p["slope_drift"] + p["correlation"] * p["slope_volatility"] * surprise
    return mean, p["slope_volatility"] * (1 - p["correlation"] ** 2) ** 0.5
