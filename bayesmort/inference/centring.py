"""Partial centring: coordinates for the members of a hierarchy, θ = mean + spread × z.

NUTS is fastest on z where a member has few data, and on θ itself where its data fix it, since it
then need not move when the world's mean or spread does. The posterior is the same in either.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


def weight_of(amount: np.ndarray, halfway: float) -> np.ndarray:
    """A weight that rises from 0 to 1 with a member's amount of data."""
    return amount / (amount + halfway)


@dataclass(frozen=True)
class PartlyCentred:
    """The variable `name`, with weights for each member from 0 (z is sampled) to 1 (θ is).

    In both methods, `shift` is the hierarchy's mean less a fixed, usual value. It and `spread` end
    in an axis of members, or of length 1.
    """

    name: str
    on_mean: np.ndarray | None = None
    on_spread: np.ndarray | None = None

    def declare(self, shift: Any, spread: Any, dims: Any = None) -> Any:
        """Add the variable to the current PyMC model, and return the standard normal z."""
        from bayesmort.inference.sampler import pm, pt

        centre, width = self._frame(shift, spread, pt)
        shape = next(each.shape for each in (self.on_mean, self.on_spread) if each is not None)
        return (pm.Normal(self.name, centre, width, shape=shape, dims=dims) - centre) / width

    def standard(self, arrays: Mapping[str, np.ndarray], shift: Any, spread: Any) -> np.ndarray:
        """z, from the sampler's arrays."""
        centre, width = self._frame(shift, spread, np)
        return (arrays[self.name] - centre) / width

    def _frame(self, shift: Any, spread: Any, xp: Any) -> tuple[Any, Any]:
        width = 1.0 if self.on_spread is None else xp.exp(xp.log(spread) * self.on_spread)
        return 0.0 if self.on_mean is None else shift / spread * self.on_mean * width, width


@dataclass(frozen=True)
class Informed:
    """The variable `name`, for members of which the data give a rough `estimate`.

    What is sampled is each member's distance from its posterior mean, in posterior deviations, as
    they would be if the estimate were normal with this `precision`. That suits any spread.
    """

    name: str
    estimate: np.ndarray
    precision: np.ndarray

    def standard(self, mean: Any, spread: Any, arrays: Mapping[str, np.ndarray] | None) -> Any:
        """z, from the sampler's arrays or, without them, in the current PyMC model."""
        width = (1 + self.precision * spread**2) ** 0.5
        centre = (mean - self.estimate) * self.precision * spread / width
        if arrays is not None:
            return (arrays[self.name] - centre) / width
        from bayesmort.inference.sampler import pm

        return (pm.Normal(self.name, centre, width, shape=self.estimate.shape) - centre) / width
