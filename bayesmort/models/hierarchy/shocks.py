"""Surprises that countries share with their region and with the world."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri
from scipy.stats import rankdata

from bayesmort.inference.fit import stream_seed


def shock_correlation(errors: np.ndarray, regions: np.ndarray) -> np.ndarray:
    """For each process of `errors` (process, population, time), the world's and region's shares.

    They are the mean products of normal scores over pairs of countries in the same period.
    """
    shares = np.zeros((len(errors), 2))
    for process, surprise in enumerate(errors):
        seen = np.isfinite(surprise)
        scores = np.zeros(surprise.shape)
        scores[seen] = ndtri((rankdata(surprise[seen]) - 0.5) / max(seen.sum(), 1))
        products, pairs = scores @ scores.T, seen.astype(float) @ seen.T
        same = regions[:, None] == regions
        between, within = (
            products[mask].sum() / max(pairs[mask].sum(), 1)
            for mask in (~same, same & ~np.eye(len(same), dtype=bool))
        )
        world = np.clip(between, 0, 0.9)
        shares[process] = world, np.clip(within, world, 0.9) - world
    return shares


@dataclass(frozen=True)
class Streams:
    """Random numbers by the name of a population, of its region, and for the world."""

    seed: int
    populations: np.ndarray
    regions: np.ndarray
    draws: int

    def _named(self, *labels: str) -> np.random.Generator:
        return np.random.default_rng(stream_seed(self.seed, labels))

    def own(self, position: int, purpose: str) -> np.random.Generator:
        return self._named("population", self.populations[position], purpose)

    def shocks(self, first: np.ndarray, steps: int, shares: np.ndarray) -> np.ndarray:
        """Standard normals (step, process, draw, population), with shares as above.

        `first` numbers each population's first step on a calendar that all have in common.
        """
        shape = (len(shares), self.draws)
        world, region = np.sqrt(shares.T)[..., None]
        alone = np.sqrt(1 - world**2 - region**2)
        common: dict[tuple[str, int], np.ndarray] = {}
        found = np.empty((steps, *shape, len(self.populations)))
        for i, key in enumerate(zip(self.regions.tolist(), first.tolist(), strict=True)):
            if key not in common:
                common[key] = np.array(
                    [
                        world * self._named("world", str(t)).standard_normal(shape)
                        + region * self._named("region", key[0], str(t)).standard_normal(shape)
                        for t in range(key[1], key[1] + steps)
                    ]
                )
            own = self.own(i, "shocks").standard_normal((steps, *shape))
            found[..., i] = common[key] + alone * own
        return found
