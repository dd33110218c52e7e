"""Lee-Carter by singular value decomposition, and the curves fitted to its index."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize_scalar


def lee_carter(
    log_rate: np.ndarray, components: int = 1, a: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """a (age), b (component, age), k (year, component), and each component's share of variance.

    `log_rate` is (year, age). `a` defaults to the mean over years, which makes each k sum to 0.
    The first b sums to 1. Later ones, whose sum may be near 0, do so in absolute value.
    """
    a = log_rate.mean(axis=0) if a is None else a
    u, singular, v = np.linalg.svd(log_rate - a, full_matrices=False)
    v = v[:components]
    total = v.sum(axis=1)
    scale = np.where(total < 0, -1, 1) * np.abs(v).sum(axis=1)
    if abs(total[0]) > 0.1 * abs(scale[0]):
        scale[0] = total[0]
    shares = singular**2 / max((singular**2).sum(), 1e-300)
    return a, v / scale[:, None], (u * singular)[:, :components] * scale, shares[:components]


def komatsu_curve(years: np.ndarray, k: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """The mean of an exponential and a logarithmic curve, each fitted to k by least squares.

    Both only slow down: for an index that speeds up, they become the straight line.
    """

    def best(
        shape: Callable[[np.ndarray, float], np.ndarray], bounds: tuple[float, float]
    ) -> Callable[[np.ndarray], np.ndarray]:
        def line(log_bend: float) -> np.ndarray:
            return np.polyfit(shape(years - years[0] + 1, np.exp(log_bend)), k, 1)

        def curve(at: np.ndarray, log_bend: float) -> np.ndarray:
            return np.polyval(line(log_bend), shape(at - years[0] + 1, np.exp(log_bend)))

        found = minimize_scalar(
            lambda log_bend: ((curve(years, log_bend) - k) ** 2).sum(),
            bounds=np.log(bounds),
            method="bounded",
            options={"xatol": 1e-9},
        )
        return lambda at: curve(at, found.x)

    exponential = best(lambda t, B: np.expm1(-B * t) / B, (1e-5, 0.3))
    logarithmic = best(lambda t, B: B * np.log1p(np.maximum(t, 0) / B), (1.0, 1e5))
    return lambda at: (exponential(at) + logarithmic(at)) / 2


def ultimate_b(b: np.ndarray) -> np.ndarray:
    """The pattern towards which b rotates (Li et al. 2013): flat to 70, then as before."""
    flat = b[15:66].mean()
    ultimate = np.concatenate([np.full(70, flat), b[70:] * flat / b[70]])
    return ultimate / ultimate.sum()


def rotation_weight(e0: np.ndarray, start: float = 80, end: float = 102) -> np.ndarray:
    """The weight on the ultimate b: 0 up to an e0 of `start`, and 1 from `end`."""
    linear = np.clip((e0 - start) / (end - start), 0, 1)
    return np.sqrt(0.5 * (1 + np.sin(np.pi / 2 * (2 * linear - 1))))
