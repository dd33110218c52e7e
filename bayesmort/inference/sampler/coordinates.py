"""A PyMC model's variables as one unconstrained vector, whatever evaluates its density."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayesmort.inference.sampler.evaluation import evaluated
from bayesmort.inference.settings import USUAL_DEPTH

_ASCENT_STEPS, _FIRST_STEP_SIZE = 100, 0.1


class Coordinates:
    """Chains start within `spread` of `centre`, which is `start` or else the prior's middle."""

    depth = USUAL_DEPTH

    def __init__(self, model: Any, start: Mapping[str, Any]) -> None:
        self.model = model
        self.origin, self.root = np.empty(0), np.empty((0, 0))
        self._starts: list[np.ndarray] = []
        earlier: dict[Any, np.ndarray] = {}
        for rv in model.free_RVs:
            given = start.get(rv.name)
            value = evaluated(support_point(rv), earlier) if given is None else given
            earlier[rv] = np.asarray(value, float)
            point = pt.as_tensor_variable(earlier[rv])
            if transform := model.rvs_to_transforms[rv]:
                point = transform.forward(point, *rv.owner.inputs)
            self._starts.append(evaluated(point, earlier))
        self.centre = np.concatenate([each.ravel() for each in self._starts])
        pairs = zip(model.free_RVs, self._starts, strict=True)
        self.spread = np.concatenate(
            [np.broadcast_to(_jitter(rv), at.shape).ravel() for rv, at in pairs]
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density and its gradient."""
        raise NotImplementedError

    def cells(self, wanted: Callable[[Any], bool]) -> np.ndarray:
        """Which cells of a point belong to the wanted variables."""
        pairs = zip(self.model.free_RVs, self._starts, strict=True)
        return np.concatenate([np.full(at.size, wanted(rv)) for rv, at in pairs])

    def gradient_ascent(self, point: np.ndarray, held: Collection[str]) -> np.ndarray:
        """The point after some steps of RMSprop, in all variables but those that are `held`."""
        free = self.cells(lambda rv: rv.name not in held)
        first, squares = point, np.zeros(len(point))
        for step in np.linspace(_FIRST_STEP_SIZE, 0, _ASCENT_STEPS):
            gradient = np.nan_to_num(self(point)[1])
            squares = np.maximum(0.9 * squares + 0.1 * gradient**2, gradient**2)
            point = point + free * step * gradient / np.sqrt(squares + 1)
        # A variable without data can reach its prior's mode. nutpie refuses a zero gradient.
        return np.where(self(point)[1] == 0, first, point)

    def change_variables(self, origin: np.ndarray, root: np.ndarray) -> None:
        """From now on a point stands for `origin + root @ point`."""
        self.origin, self.root = np.array(origin), root.copy()
        self.centre, self.spread = np.zeros(len(origin)), np.ones(len(origin))

    @property
    def whitened(self) -> bool:
        return len(self.origin) > 0

    def by_variable(self, points: Any) -> dict[Any, Any]:
        """Unwhitened vectors (..., size), in NumPy or PyTensor, cut into the model's variables."""
        found, end = {}, 0
        for rv, start in zip(self.model.free_RVs, self._starts, strict=True):
            cells = points[..., end : (end := end + start.size)]
            found[rv] = cells.reshape((*tuple(points.shape)[:-1], *start.shape))
        return found

    def constrained(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Unconstrained vectors (..., size) as each variable's own values."""
        found = {}
        if self.whitened:
            points = self.origin + points @ self.root.T
        for rv, values in self.by_variable(points).items():
            if transform := self.model.rvs_to_transforms[rv]:
                values = evaluated(
                    transform.backward(pt.as_tensor_variable(values), *rv.owner.inputs)
                )
            found[rv.name] = values
        return found


def _jitter(rv: Any) -> np.ndarray | float:
    """Half a unit, or half the deviation of a narrower normal prior."""
    scale = rv.owner.inputs[-1]
    if isinstance(rv.owner.op, pm.Normal) and not pm.pytensorf.rvs_in_graph(scale):
        return np.minimum(evaluated(scale), 1) / 2
    return 0.5
