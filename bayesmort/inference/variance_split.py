"""Coordinates for a lasting and a transitory deviation, whose sum data fix but not their split.

In their logarithms the posterior is an L-shaped ridge, on which NUTS is slow and can diverge. Their
log ratio and the log of their total straighten it. That change is a shear, with a Jacobian of 1.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesmort.inference.priors import LogNormal

# A transitory shock enters a yearly change twice, and heavy tails add to it.
_LASTING_WEIGHT = 1 / 3


@dataclass(frozen=True)
class Split:
    """`names` and `priors` (one for each index) are those of the lasting part, then the other."""

    names: tuple[str, str]
    priors: tuple[Sequence[LogNormal], Sequence[LogNormal]]

    def _prior(self, argument: str) -> np.ndarray:
        return np.array([[getattr(prior, argument) for prior in part] for part in self.priors])

    def _shear(self, ratio: Any, xp: Any) -> Any:
        usual = _LASTING_WEIGHT * np.exp(2 * np.subtract(*self._prior("mu")))
        return xp.log((1 + usual * xp.exp(2 * ratio)) / (1 + usual)) / 2

    def _logs(self, ratio: Any, total: Any, xp: Any) -> tuple[Any, Any]:
        """Both logs less their prior's mean, which they equal where `ratio` and `total` are 0."""
        passing = total - self._shear(ratio, xp)
        return passing + ratio, passing

    def _deviations(self, logs: Sequence[Any], xp: Any) -> dict[str, Any]:
        parts = zip(self.names, self._prior("mu"), logs, strict=True)
        return {name: xp.exp(mean + log) for name, mean, log in parts}

    def declare(self) -> dict[str, Any]:
        """Add both to the current PyMC model."""
        from bayesmort.inference.sampler import pm, pt

        lasting, passing = self._prior("sigma") ** 2
        name, both = self.names[0], lasting + passing
        # The two independent priors, as that of the logs' difference and one log given it.
        ratio = pm.Normal(f"{name}:ratio", 0.0, np.sqrt(both), shape=both.shape)
        centre = self._shear(ratio, pt) - ratio * passing / both
        sd = np.sqrt(lasting * passing / both)
        total = pm.Normal(f"{name}:total", centre, sd, shape=both.shape)
        return self._deviations(self._logs(ratio, total, pt), pt)

    def label(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        ratio, total = (arrays[f"{self.names[0]}:{x}"] for x in ("ratio", "total"))
        return self._deviations(self._logs(ratio, total, np), np)
