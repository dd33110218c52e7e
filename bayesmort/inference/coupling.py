"""Futures that move together, of series that were fitted apart. Each keeps its own law."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr


@dataclass(frozen=True)
class CoupledGenerator:
    """A random generator whose normal draws have this `correlation` with those of another whose
    `common` has the same seed. Draws of any other law are its `own`."""

    own: np.random.Generator
    common: np.random.Generator
    correlation: float

    def standard_normal(self, size: Any) -> np.ndarray:
        shared, own = self.common.standard_normal(size), self.own.standard_normal(size)
        return np.sqrt(self.correlation) * shared + np.sqrt(1 - self.correlation) * own

    def spawn(self, count: int) -> list["CoupledGenerator"]:
        pairs = zip(self.own.spawn(count), self.common.spawn(count), strict=True)
        return [CoupledGenerator(own, common, self.correlation) for own, common in pairs]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.own, name)

    def rows(self, posterior: xr.Dataset, count: int) -> np.ndarray:
        """Rows of a posterior with its chains joined, coupled by the rank of its first drift."""
        size = posterior.sizes["chain"] * posterior.sizes["draw"]
        if "drift" not in posterior:
            return self.own.integers(size, size=count)
        drift = posterior["drift"].transpose("chain", "draw", ...).to_numpy().reshape(size, -1)
        ranks = (ndtr(self.standard_normal(count)) * size).astype(int)
        return np.argsort(drift[:, 0]).take(ranks, mode="clip")
