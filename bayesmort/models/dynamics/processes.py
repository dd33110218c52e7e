"""Gaussian processes over years, each with its covariance by lag and a way to simulate it.

Parameters may be PyTensor variables, or NumPy arrays with draws on a leading axis; `xp` is the
matching library. A process without a stationary variance has a generalised covariance, minus half
its variogram, which is exact when the level of the series is unknown.
"""

from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

# Given a number of years, returns (year, draw, series, index) shocks with the process's covariance.
Shocks = Callable[[int], np.ndarray]


@dataclass(frozen=True)
class Process:
    covariance: Any

    def by_lag(self, lag: Any, xp: Any) -> Any:
        """(..., lag, d, d), for `lag` of shape (lag, 1, 1)."""
        return self.covariance[..., None, :, :] * self._shape(lag, xp)

    def _shape(self, lag: Any, xp: Any) -> Any:
        raise NotImplementedError

    @property
    def roots(self) -> list[Any]:
        """Those of the autoregression that its yearly changes follow."""
        return []

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class Walk(Process):
    """A random walk; `covariance` is that of its steps."""

    def _shape(self, lag: Any, xp: Any) -> Any:
        return -lag / 2

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        return np.cumsum(shocks(years), axis=0)


@dataclass(frozen=True)
class Slope(Process):
    """A straight line of random slope."""

    @property
    def roots(self) -> list[Any]:
        return [1.0]

    def _shape(self, lag: Any, xp: Any) -> Any:
        return -(lag**2) / 2

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        return shocks(1) * np.arange(years)[:, None, None, None]


@dataclass(frozen=True)
class Autoregression(Process):
    """AR(1) with a `persistence` for each index, which is a random walk where `walks` is true."""

    persistence: Any
    walks: np.ndarray

    @property
    def roots(self) -> list[Any]:
        return [self.persistence[..., int(i)] for i in np.flatnonzero(~self.walks)]

    def _shape(self, lag: Any, xp: Any) -> Any:
        phi, both_walk = self.persistence + self.walks, np.outer(self.walks, self.walks) * 1.0
        later, earlier = phi[..., None, :, None], phi[..., None, None, :]
        stationary = later**lag / (1 - later * earlier + both_walk)
        return (1 - both_walk) * stationary - both_walk * lag / 2

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        phi = (self.persistence + self.walks)[:, None, :]
        # A run-in brings indices of different persistence to their joint stationary law.
        slowest = np.max(self.persistence * ~self.walks)
        run_in = int(min(400, np.log(0.02) / np.log(max(slowest, 0.5))))
        steps = shocks(run_in + years)
        steps[0] /= np.sqrt(1 - phi**2 * ~self.walks)
        return _filter(steps, phi)[run_in:]


@dataclass(frozen=True)
class Reverting(Process):
    """AR(1) with one persistence; `covariance` is that of its shocks."""

    persistence: Any

    @property
    def roots(self) -> list[Any]:
        return [self.persistence]

    def _shape(self, lag: Any, xp: Any) -> Any:
        phi = self.persistence[..., None, None, None]
        return xp.exp(lag * xp.log(phi)) / (1 - phi**2)

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        phi = self.persistence[:, None, None]
        steps = shocks(years)
        steps[0] /= np.sqrt(1 - phi**2)
        return _filter(steps, phi)


@dataclass(frozen=True)
class Drifting(Process):
    """The running sum of a drift that is AR(1); `covariance` is that of the drift."""

    persistence: Any

    @property
    def roots(self) -> list[Any]:
        return [self.persistence]

    def _shape(self, lag: Any, xp: Any) -> Any:
        rho = self.persistence[..., None, None, None]
        return (
            rho * (1 - xp.exp(lag * xp.log(rho))) / (1 - rho) ** 2 - lag * (1 + rho) / (1 - rho) / 2
        )

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        rho = self.persistence[:, None, None]
        steps = shocks(years)
        steps[1:] *= np.sqrt(1 - rho**2)
        return np.cumsum(_filter(steps, rho), axis=0)


@dataclass(frozen=True)
class Swinging(Process):
    """Long, smooth swings that return without overshooting: AR(2) with a double root.

    `covariance` is that of its yearly change, which data settle better than its amplitude.
    """

    persistence: Any

    @property
    def roots(self) -> list[Any]:
        return [self.persistence] * 2

    def _shape(self, lag: Any, xp: Any) -> Any:
        phi = self.persistence[..., None, None, None]
        decay = xp.exp(lag * xp.log(phi))
        return (1 + phi**2 + lag * (1 - phi**2)) * decay / (2 * (1 - phi) ** 2)

    def simulate(self, shocks: Shocks, years: int) -> np.ndarray:
        phi = self.persistence[:, None, None]
        path = shocks(years)
        variance, first_lag = (1 + phi**2) / (2 * (1 - phi) ** 2), 2 * phi / (1 + phi**2)
        path[0] *= np.sqrt(variance)
        path[1] = first_lag * path[0] + np.sqrt(variance * (1 - first_lag**2)) * path[1]
        shock = np.sqrt((1 - phi**2) ** 3 / (2 * (1 - phi) ** 2))
        for t in range(2, years):
            path[t] = 2 * phi * path[t - 1] - phi**2 * path[t - 2] + shock * path[t]
        return path


def whitening_weights(
    processes: Sequence[Process], years: int, one: Any, xp: Any
) -> tuple[Any, int]:
    """(..., year after the first, lag): the filter that leaves their sum without long memory, and
    the number of its terms.

    Years with too few before them are only differenced. `one` has the shape of a parameter.
    """
    needed: Counter[int] = Counter()
    roots: dict[int, Any] = {}
    for own in (process.roots for process in processes):
        roots |= {id(root): root for root in own}
        needed |= Counter(map(id, own))
    weights = [one, -one]
    for root in (roots[key] for key in needed.elements()):
        weights = [a - root * b for a, b in zip([*weights, 0], [0, *weights], strict=True)]
    order = len(weights) - 1
    choices = xp.stack([*weights, one, -one, 0 * one], axis=-1)
    year, lag = np.arange(1, years)[:, None], np.arange(order + 1)
    return choices[..., np.where(year >= order, lag, order + 1 + np.minimum(lag, 2))], order + 1


def _filter(steps: np.ndarray, phi: np.ndarray) -> np.ndarray:
    for t in range(1, len(steps)):
        steps[t] += phi * steps[t - 1]
    return steps
