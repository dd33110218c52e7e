"""The period and cohort effects of the count models: their priors, and their futures.

Both are sampled as independent waves, from the longest to the shortest, each about what the deaths
roughly say of it. That serves a nation, where they show every wave, and a pension fund alike.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesmort.inference.centring import Informed
from bayesmort.inference.priors import Beta, Normal, Prior, Uniform, about
from bayesmort.models.mortality.counts.cells import Cells

Parameters = Mapping[str, Any]
COHORT_PRIORS = {"cohort_volatility": about(0.02, 0.5), "cohort_persistence": Beta(8, 2)}


@dataclass(frozen=True)
class PeriodIndex:
    """A random walk. Its priors are named with `prefix`.

    `level` is the centre and deviation of its mean, in a model without age effects: far wider than
    any population's. `correlations` are partial ones, with each of the indices before it.
    """

    name: str
    prefix: str
    drift: Prior
    volatility: Prior
    level: tuple[float, float]
    correlations: tuple[str, ...] = ()

    @property
    def priors(self) -> dict[str, Prior]:
        own = {f"{self.prefix}drift": self.drift, f"{self.prefix}volatility": self.volatility}
        return own | dict.fromkeys(self.correlations, Uniform(-1, 1))

    def step(self, p: Parameters, earlier: list[Any], trend: Any = 1) -> tuple[Any, Any]:
        """Mean and deviation, given the standard shocks of the indices before it."""
        mean, sd = (p[self.prefix + name][..., None] for name in ("drift", "volatility"))
        mean = mean * trend
        for name, shock in zip(self.correlations, earlier, strict=True):
            correlation = p[name][..., None]
            mean, sd = mean + correlation * sd * shock, sd * (1 - correlation**2) ** 0.5
        return mean, sd


INDICES = (
    PeriodIndex("k", "", Normal(0, 0.1), about(0.02, 1), (-3, 5)),
    PeriodIndex("k2", "slope_", Normal(0, 0.005), about(0.0007, 0.7), (0.1, 0.2), ("correlation",)),
    PeriodIndex(
        "k3",
        "curvature_",
        Normal(0, 2e-4),
        about(3e-5, 0.7),
        (0, 0.01),
        ("curvature_correlation", "curvature_slope_correlation"),
    ),
)


@dataclass(frozen=True)
class Periods:
    """The first few INDICES, with `loadings` (index, age). Without `levels` each sums to zero.

    `rough` (index, year) are their estimates by least squares.
    """

    cells: Cells
    loadings: np.ndarray
    rough: np.ndarray
    levels: bool

    @cached_property
    def _waves(self) -> tuple[np.ndarray, np.ndarray]:
        """The walk (year, wave) of each orthonormal wave of steps, and a drift of 1 in waves."""
        taken = np.tri(len(self.cells.years), len(self.cells.years) - 1, -1)
        step = np.arange(1, len(taken))
        waves = np.sin(np.pi * np.outer(step, step) / len(taken)) * (2 / len(taken)) ** 0.5
        return (taken - taken.mean(axis=0)) @ waves, waves.sum(axis=0)

    def walks(self, p: Parameters, arrays: Parameters | None = None) -> dict[str, Any]:
        """(..., year) from the sampler's `arrays` or, without them, in the current PyMC model."""
        (shapes, trend), shocks, found = self._waves, list[Any](), {}
        for index, loading, rough in zip(INDICES, self.loadings, self.rough, strict=False):
            waves = informed(index.name, shapes, rough, self.cells.expected @ loading**2)
            mean, sd = index.step(p, shocks, trend)
            shocks.append(waves.standard(mean, sd, arrays))
            found[index.name] = summed(mean + sd * shocks[-1], shapes)
            if self.levels:
                level = _standard(f"{index.name}:level", 1, arrays)
                found[index.name] = found[index.name] + index.level[0] + index.level[1] * level
        return found

    def start(self) -> dict[str, np.ndarray]:
        found = {}
        for index, walk in zip(INDICES, self.rough, strict=False):
            found[f"{index.name}:waves"] = np.zeros(len(walk) - 1)
            level = walk.mean(keepdims=True)
            found[f"{index.name}:level"] = (level - index.level[0]) / index.level[1]
        return found

    def future(self, p: Parameters, rng: np.random.Generator, ahead: int) -> dict[str, np.ndarray]:
        """The changes (draw, year) since the last year."""
        shape = ahead, len(self.loadings), len(p["drift"])
        shocks, found = list(np.moveaxis(rng.standard_normal(shape), 0, -1)), {}
        for i, index in enumerate(INDICES[: len(shocks)]):
            mean, sd = index.step(p, shocks[:i])
            found[index.name] = np.cumsum(mean + sd * shocks[i], axis=1)
        return found


@dataclass(frozen=True)
class Cohorts:
    """An AR(1) over the years of birth, less the polynomial of `degree` that data cannot see.

    Its waves are cosines, whose variances follow from the spectrum of an AR(1). `left` is what
    the other effects roughly leave of each cell.
    """

    cells: Cells
    degree: int
    left: np.ndarray

    @cached_property
    def _frequency(self) -> np.ndarray:
        return np.pi * np.arange(self.degree + 1, len(self.cells.born)) / len(self.cells.born)

    def effects(self, p: Parameters, arrays: Parameters | None = None) -> Any:
        """As `Periods.walks`."""
        size, cohort, deaths = len(self.cells.born), self.cells.cohorts(), self.cells.expected
        shapes = np.cos(np.outer(np.arange(size) + 0.5, self._frequency)) * (2 / size) ** 0.5
        trends = np.linalg.qr(np.vander(np.linspace(-1, 1, size), self.degree + 1))[0]
        shapes -= trends @ trends.T @ shapes
        weight, total = (
            np.bincount(cohort.ravel(), v.ravel()) for v in (deaths, deaths * self.left)
        )
        waves = informed("c", shapes, total / np.maximum(weight, 1), weight)
        phi, sd = p["cohort_persistence"][..., None], p["cohort_volatility"][..., None]
        sd = sd * (1 + phi**2 - 2 * phi * np.cos(self._frequency)) ** -0.5
        return summed(sd * waves.standard(0, sd, arrays), shapes)

    def start(self) -> dict[str, np.ndarray]:
        return {"c:waves": np.zeros(len(self._frequency))}

    def future(self, p: Parameters, rng: np.random.Generator, ahead: int) -> np.ndarray:
        """(draw, cohort): the past ones, and one more for each year."""
        c = list(p["c"].T)
        for shock in rng.standard_normal((ahead, len(p["c"]))):
            c.append(p["cohort_persistence"] * c[-1] + p["cohort_volatility"] * shock)
        return np.array(c).T


def age_loading(ages: int, arrays: Parameters | None = None) -> Any:
    """b: values that are Normal(1/n, 1/n) given their sum of 1, by reflecting n − 1 normals."""
    contrasts = _standard("b:contrasts", ages - 1, arrays)
    total = contrasts.sum(axis=-1, keepdims=True)
    pieces = [contrasts - total / (ages + ages**0.5), -total / ages**0.5]
    if arrays is not None:
        return (1 + np.concatenate(pieces, axis=-1)) / ages
    from bayesmort.inference.sampler import pt

    return (1 + pt.concatenate(pieces)) / ages


def informed(name: str, shapes: np.ndarray, rough: np.ndarray, deaths: np.ndarray) -> Informed:
    """The waves in a `rough` series, each of whose values rests on so many `deaths`."""
    precision = np.maximum(deaths @ shapes**2, 1e-9)
    # A value without deaths is taken from its neighbours.
    at = np.arange(len(rough))
    rough = np.interp(at, at[deaths > 0], rough[deaths > 0])
    return Informed(f"{name}:waves", np.linalg.lstsq(shapes, rough)[0], precision)


def summed(sizes: Any, shapes: np.ndarray) -> Any:
    """The tape has no product of matrices."""
    return sizes @ shapes.T if isinstance(sizes, np.ndarray) else (sizes * shapes).sum(axis=-1)


def _standard(name: str, size: int, arrays: Parameters | None) -> Any:
    if arrays is not None:
        return arrays[name]
    from bayesmort.inference.sampler import pm

    return pm.Normal(name, shape=(size,))
