"""A linear change of variables that makes a log density round at its mode."""

import numpy as np

from bayesmort.models.sampler.density import Density

_STEP = 1e-3


def whiten(density: Density) -> None:
    """Find the mode by Newton's method, and rescale the density by its curvature there."""
    size = len(density.centre)
    origin, root, zero = density.centre, 1e-2 * np.eye(size), np.zeros(size)
    for _ in range(40):
        density.change_variables(origin, root)
        hessian = np.array([density(e)[1] - density(-e)[1] for e in _STEP * np.eye(size)]) / (
            2 * _STEP
        )
        curvature, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        root = root @ axes / np.sqrt(np.maximum(np.abs(curvature), 1e-2))
        density.change_variables(origin, root)
        value, gradient = density(zero)
        steps = (gradient / 2**halvings for halvings in range(30))
        step = next((each for each in steps if density(each)[0] > value), zero)
        if density(step)[0] - value < 1e-2:
            break
        origin = origin + root @ step
