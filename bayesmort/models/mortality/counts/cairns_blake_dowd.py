"""The two-factor model of Cairns, Blake and Dowd (2006)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import xarray as xr

from bayesmort.inference.priors import Normal, Prior, Uniform, about
from bayesmort.models.mortality.counts.base import (
    PERIOD_STEPS,
    Cells,
    CountModel,
    Steps,
    centred_walk,
)

_STEPS = {"k": PERIOD_STEPS, "k2": Steps("k2:steps", 0.001)}
# The centre and deviation of each index's mean over the years: far wider than any population's.
_LEVELS = {"k": (-3, 5), "k2": (0.1, 0.2)}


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

    def _log_rate(self, p: dict[str, Any], cells: Cells) -> Any:
        from bayesmort.inference.sampler import data, named, pm, pt

        steps = {"k": _STEPS["k"].declare(p["drift"], p["volatility"], cells)}
        steps["k2"] = _STEPS["k2"].declare(*_slope_step(p, steps["k"]), cells)
        indices = []
        for name, (centre, sd) in _LEVELS.items():
            level = centre + sd * pm.Normal(f"{name}:level", shape=(1,))
            walk = level + centred_walk(steps[name], cells)
            indices.append(named(name, walk, {"year": cells.years})[:, None])
        logit = indices[0] + indices[1] * data(cells.middle - cells.middle.mean())
        # m = −log(1 − q) under a constant force within the year.
        return pt.log(pt.log1p(pt.exp(logit)))

    def _start(self, cells: Cells) -> dict[str, np.ndarray]:
        lines = np.polyfit(cells.middle - cells.middle.mean(), cells.crude_log_rate().T, 1)[::-1]
        start = {}
        for (name, (centre, sd)), walk in zip(_LEVELS.items(), lines, strict=True):
            start[f"{name}:level"] = (walk.mean(keepdims=True) - centre) / sd
            start |= _STEPS[name].start(walk)
        return start

    def _effects(self, arrays: Mapping[str, np.ndarray], cells: Cells) -> xr.Dataset:
        effects = xr.Dataset(coords={"year": cells.years})
        for name, (centre, sd) in _LEVELS.items():
            walk = centre + sd * arrays[f"{name}:level"] + _STEPS[name].walk(arrays)
            effects[name] = ("chain", "draw", "year"), walk
        return effects

    def _fitted(self, p: Mapping[str, np.ndarray], cells: Cells) -> np.ndarray:
        logit = p["k"][..., None] + p["k2"][..., None] * (cells.middle - cells.middle.mean())
        return np.log(np.logaddexp(0, logit))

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
        return self._fitted({"k": k, "k2": k2}, cells), k, k2


def _slope_step(p: Mapping[str, Any], steps: Any) -> tuple[Any, Any]:
    """Mean and deviation of k2's steps, given those of k."""
    surprise = (steps - p["drift"]) / p["volatility"]
    mean = p["slope_drift"] + p["correlation"] * p["slope_volatility"] * surprise
    return mean, p["slope_volatility"] * (1 - p["correlation"] ** 2) ** 0.5
