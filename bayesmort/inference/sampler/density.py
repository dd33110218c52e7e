"""A PyMC model as a log density, with its gradient, of one unconstrained vector."""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayesmort.inference.kernels import LAYOUT_COLUMNS
from bayesmort.inference.sampler import machine, native
from bayesmort.inference.sampler.build import Kernel
from bayesmort.inference.sampler.tape import Tape

_CLIMBS, _FIRST_CLIMB = 100, 0.1


def _evaluated(variable: Any) -> np.ndarray:
    return np.asarray(Tape().record([variable], {}, lambda *_: None)[0], float)


class Density:
    """Chains start within `spread` of `centre`, which is `start` or else the prior's middle."""

    def __init__(self, model: Any, start: Mapping[str, Any]) -> None:
        self.model = model
        self._starts = [self._unconstrained(rv, start.get(rv.name)) for rv in model.free_RVs]
        self.centre = np.concatenate([each.ravel() for each in self._starts])
        pairs = zip(model.free_RVs, self._starts, strict=True)
        self.spread = np.concatenate(
            [np.broadcast_to(_jitter(rv), at.shape).ravel() for rv, at in pairs]
        )
        self._kept: list[np.ndarray] = []
        self.arrays = self._recorded()
        self.directory = native.directory_of(self.arrays)

    def _recorded(self) -> native.Arrays:
        tape, kernels = Tape(), []

        def kernel(node: Any, inputs: list[Any]) -> list[Any] | None:
            if not isinstance(node.op, Kernel):
                return None
            # Copied to adjoining registers, which the kernel then reads in place.
            parameters = [tape.emit(machine.COPY, each).at for each in inputs[: node.op.parameters]]
            fixed = Tape()
            places = parameters + [fixed.allocate(each).at for each in inputs[node.op.parameters :]]
            layout = np.zeros((len(places), LAYOUT_COLUMNS), np.int64)
            for row, at in zip(layout, places, strict=True):
                row[: 2 + at.ndim] = at.flat[0] if at.size else 0, at.size, *at.shape
            self._kept += [np.concatenate(fixed.values), layout]
            address = native.c_function(node.op.likelihood.entry).address
            kernels.append([address, *(each.ctypes.data for each in self._kept[-2:])])
            # It is a potential, so its value is added afterwards.
            return [np.array(0.0)] * len(node.outputs)

        pairs = zip(self.model.free_RVs, self._starts, strict=True)
        known = {self.model.rvs_to_values[rv]: tape.allocate(at) for rv, at in pairs}
        (log_density,) = tape.record([self.model.logp()], known, kernel)
        tape.emit(machine.COPY, log_density)  # into the last register
        left, right = np.concatenate(tape.operands, axis=1).astype(np.uint32)
        return native.Arrays(
            program=np.array(tape.program, np.int64),
            left=left.copy(),
            right=right.copy(),
            constants=np.concatenate(tape.values),
            kernels=np.array(kernels, np.int64),
            counters=np.zeros(1, np.int64),
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(len(self.centre))
        return native.evaluate(self.directory, np.array(point, float), gradient), gradient

    def cells(self, wanted: Callable[[Any], bool]) -> np.ndarray:
        """Which cells of a point belong to the wanted variables."""
        pairs = zip(self.model.free_RVs, self._starts, strict=True)
        return np.concatenate([np.full(at.size, wanted(rv)) for rv, at in pairs])

    def climbed(self, point: np.ndarray, held: Collection[str]) -> np.ndarray:
        """The point moved uphill in short steps, except in the variables that are `held`."""
        free = self.cells(lambda rv: rv.name not in held)
        squares = np.zeros(len(point))
        for step in np.linspace(_FIRST_CLIMB, 0, _CLIMBS):
            gradient = np.nan_to_num(self(point)[1])
            squares = np.maximum(0.9 * squares + 0.1 * gradient**2, gradient**2)
            point = point + free * step * gradient / np.sqrt(squares + 1)
        return point

    def change_variables(self, origin: np.ndarray, root: np.ndarray) -> None:
        """From now on a point stands for `origin + root @ point`."""
        self.arrays = self.arrays._replace(
            origin=np.array(origin), root=root.copy(), transposed=root.T.copy()
        )
        self.directory = native.directory_of(self.arrays)
        self.centre, self.spread = np.zeros(len(origin)), np.ones(len(origin))

    @property
    def whitened(self) -> bool:
        return len(self.arrays.origin) > 0

    def _unconstrained(self, rv: Any, given: Any) -> np.ndarray:
        point = (
            support_point(rv) if given is None else pt.as_tensor_variable(np.asarray(given, float))
        )
        if transform := self.model.rvs_to_transforms[rv]:
            point = transform.forward(point, *rv.owner.inputs)
        return _evaluated(point)

    def constrained(self, points: np.ndarray) -> dict[str, np.ndarray]:
        """Unconstrained vectors (..., size) as each variable's own values."""
        found, end = {}, 0
        if self.whitened:
            points = self.arrays.origin + points @ self.arrays.root.T
        for rv, start in zip(self.model.free_RVs, self._starts, strict=True):
            values = points[..., end : (end := end + start.size)].reshape(
                *points.shape[:-1], *start.shape
            )
            if transform := self.model.rvs_to_transforms[rv]:
                values = _evaluated(
                    transform.backward(pt.as_tensor_variable(values), *rv.owner.inputs)
                )
            found[rv.name] = values
        return found


def _jitter(rv: Any) -> np.ndarray | float:
    """Half a unit, or half the deviation of a narrower normal prior."""
    scale = rv.owner.inputs[-1]
    if isinstance(rv.owner.op, pm.Normal) and not pm.pytensorf.rvs_in_graph(scale):
        return np.minimum(_evaluated(scale), 1) / 2
    return 0.5
