"""A PyMC model as a log density on the tape, which starts at once because nothing is compiled."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesmort.inference.accelerators.kernels import LAYOUT_COLUMNS
from bayesmort.inference.accelerators.kernels.lanes import WIDTH
from bayesmort.inference.accelerators.potential import Kernel
from bayesmort.inference.accelerators.tape import machine, native
from bayesmort.inference.accelerators.tape.recording import Tape
from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.coordinates import Coordinates
from bayesmort.inference.settings import Sampler


class Density(Coordinates):
    """Making one fails if the tape does not know the model's operations or this nutpie."""

    def __init__(self, model: Any, start: Mapping[str, Any]) -> None:
        super().__init__(model, start)
        self._kept: list[np.ndarray] = []
        self.arrays = self._recorded()
        self.directory = native.directory_of(self.arrays)
        native.nutpie_model(self.directory, len(self.centre), lambda seed: self.centre)

    def _recorded(self) -> native.Arrays:
        tape, kernels, results = Tape(), [], []

        def kernel(node: Any, inputs: list[Any]) -> list[Any] | None:
            if not isinstance(node.op, Kernel):
                return None
            # Copied to adjoining registers, which the kernel then reads in place.
            parameters = [tape.emit(machine.COPY, each).at for each in inputs[: node.op.parameters]]
            results.extend(parameters)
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
        tape.allocate(np.zeros(WIDTH))  # a set of lanes may reach past its operand's end
        results.append(tape.emit(machine.COPY, log_density).at)  # into the last register
        program, left, right = tape.assembled(results)
        given, constants = tape.constants()
        return native.Arrays(
            program=program,
            left=left,
            right=right,
            given=given,
            constants=constants,
            kernels=np.array(kernels, np.int64),
            counters=np.array([0, tape.size], np.int64),
        )

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        gradient = np.empty(len(self.centre))
        return native.evaluate(self.directory, np.array(point, float), gradient), gradient

    def change_variables(self, origin: np.ndarray, root: np.ndarray) -> None:
        super().change_variables(origin, root)
        self.arrays = self.arrays._replace(
            origin=self.origin, root=self.root, transposed=root.T.copy()
        )
        self.directory = native.directory_of(self.arrays)

    def draw(
        self, settings: Sampler, seed: int, start: nuts.Start, update: Callable[[int], None]
    ) -> nuts.Chains:
        done = self.arrays.counters
        done[0] = 0
        compiled = native.nutpie_model(self.directory, len(self.centre), start)
        running = nuts.launch(compiled, self, settings, seed, settings.chains)
        return nuts.collect([running], lambda: update(int(done[0])))[0]
