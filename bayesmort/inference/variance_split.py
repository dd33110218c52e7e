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

    def _logs(self, ratio: Any, total: Any, xp: Any) -> tuple[Any, Any]:
        """Both logs less their prior's mean, which they equal where `ratio` and `total` are 0."""
        usual = _LASTING_WEIGHT * np.exp(2 * np.subtract(*self._prior("mu")))
        passing = total - xp.log((1 + usual * xp.exp(2 * ratio)) / (1 + usual)) / 2
        return passing + ratio, passing

    def _deviations(self, logs: Sequence[Any], xp: Any) -> dict[str, Any]:
        parts = zip(self.names, self._prior("mu"), logs, strict=True)
        return {name: xp.exp(mean + log) for name, mean, log in parts}

    def declare(self) -> dict[str, Any]:
        """Add both to the current PyMC model."""
        from bayesmort.inference.sampler import pm, pt

        name, shape = self.names[0], (len(self.priors[0]),)
        ratio, total = (pm.Flat(f"{name}:{x}", shape=shape) for x in ("ratio", "total"))
        logs = self._logs(ratio, total, pt)
        squares = sum((log / sd) ** 2 for log, sd in zip(logs, self._prior("sigma"), strict=True))
        pm.Potential(f"{name}:prior", -pt.sum(squares) / 2)
        return self._deviations(logs, pt)

    def label(self, arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        ratio, total = (arrays[f"{self.names[0]}:{x}"] for x in ("ratio", "total"))
        return self._deviations(self._logs(ratio, total, np), np)
