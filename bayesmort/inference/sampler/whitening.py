"""Preconditions NUTS with the inverse Hessian at the mode."""

import numpy as np

from bayesmort.inference.sampler.coordinates import Coordinates

_STEP = 1e-3
# On the log or logit scale: no sound mode lies this far from the middle of a prior.
_FARTHEST = 8


def whiten(density: Coordinates) -> None:
    """Find the mode by Newton's method, and rescale the density by its curvature there.

    Weak data can put the mode at a variance of 0 or a correlation of 1, where there is no mass.
    The search is then repeated with the scalar parameters held where they started.
    """
    start, scalars = density.centre, density.cells(lambda rv: rv.ndim == 0)
    if not _search(density, start, scalars, hold=False):
        _search(density, start, scalars, hold=True)


def _search(density: Coordinates, start: np.ndarray, scalars: np.ndarray, hold: bool) -> bool:
    """Newton's method. Returns whether the scalars stayed within _FARTHEST of their start."""
    size = len(start)
    origin, root, zero = start, 1e-2 * np.eye(size), np.zeros(size)
    for _ in range(40):
        density.change_variables(origin, root)
        differences = [density(e)[1] - density(-e)[1] for e in _STEP * np.eye(size)]
        hessian = np.array(differences) / (2 * _STEP)
        if not np.isfinite(hessian).all():
            return False
        curvature, axes = np.linalg.eigh(-(hessian + hessian.T) / 2)
        root = root @ axes / np.sqrt(np.maximum(np.abs(curvature), 1e-2))
        density.change_variables(origin, root)
        value, gradient = density(zero)
        if hold:
            gradient -= np.linalg.pinv(root[scalars]) @ (root[scalars] @ gradient)
        steps = (gradient / 2**halvings for halvings in range(30))
        step = next((each for each in steps if density(each)[0] > value), zero)
        if density(step)[0] - value < 1e-2:
            break
        origin = origin + root @ step
        if (np.abs(origin - start)[scalars] > _FARTHEST).any():
            return False
    return True
