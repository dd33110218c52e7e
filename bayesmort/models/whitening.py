"""A linear change of variables that makes a log density round at its mode."""

from collections.abc import Callable

import numba
import numpy as np

LogDensity = Callable[[np.ndarray], tuple[float, np.ndarray]]


@numba.njit(cache=True, nogil=True, fastmath=True)
def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    # Not BLAS, whose own threads would fight the chains for the cores.
    out = np.empty(len(matrix))
    for i in range(len(matrix)):
        total = 0.0
        for j in range(len(vector)):
            total += matrix[i, j] * vector[j]
        out[i] = total
    return out


class Whitened:
    def __init__(self, density: LogDensity, start: np.ndarray) -> None:
        self.density, self.mode = density, start
        self.centre, self.spread = np.zeros(len(start)), np.ones(len(start))
        self.root = 1e-2 * np.eye(len(start))
        for _ in range(40):
            self._make_round()
            if self._newton_step() < 1e-2:
                break

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = self.density(self.mode + _times(self.root, point))
        return value, _times(self._transposed, gradient)

    def original(self, points: np.ndarray) -> np.ndarray:
        return self.mode + points @ self.root.T

    def _make_round(self) -> None:
        self._transposed = self.root.T.copy()
        step = 1e-3
        hessian = np.array([self(e)[1] - self(-e)[1] for e in step * np.eye(len(self.mode))]) / (
            2 * step
        )
        curvature, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        self.root = self.root @ axes / np.sqrt(np.maximum(np.abs(curvature), 1e-2))
        self._transposed = self.root.T.copy()

    def _newton_step(self) -> float:
        """Move towards the mode, and return the gain in log density."""
        value, step = self(self.centre)
        for _ in range(30):
            if (gain := self(step)[0] - value) > 0:
                self.mode = self.original(step)
                return gain
            step = step / 2
        return 0.0
