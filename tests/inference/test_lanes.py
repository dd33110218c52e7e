"""Arithmetic on lanes and the algebra of bands, against NumPy's."""

import math

import numba
import numpy as np
import pytest

from bayesmort.inference.accelerators.kernels import cholesky
from bayesmort.inference.accelerators.kernels.lane_arrays import in_lanes
from bayesmort.inference.accelerators.kernels.lanes import WIDTH


@numba.njit
def exp_and_log(x, exp, log):
    x, exp, log = in_lanes(x), in_lanes(exp), in_lanes(log)
    for i in range(len(x)):
        exp[i], log[i] = math.exp(x[i]), math.log(x[i])


def test_exp_and_log_are_right_to_the_last_digits_and_at_the_edges():
    edges = [0, 1, -1, np.inf, -np.inf, np.nan, 800, -800]
    ranges = np.linspace(-700, 700, 4000), np.logspace(-300, 300, 4000), np.linspace(0.5, 2, 4000)
    x = np.concatenate([edges, *ranges]).reshape(-1, WIDTH)
    exp, log = np.empty((2, *x.shape))
    exp_and_log(x, exp, log)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(exp, np.exp(x), rtol=1e-15)
        np.testing.assert_allclose(log, np.log(x), rtol=1e-15)


@numba.njit
def inverted(root, start, inverse):
    log_determinant = cholesky.factor(root, start)
    cholesky.invert(inverse, root, start)
    return log_determinant


def test_a_band_of_changing_width_is_inverted_and_one_not_positive_is_noticed():
    start = np.array([0, 0, 0, 1, 1, 3, 3, 3, 3, 3, 3])
    lower = np.tril(np.random.default_rng(0).normal(size=(11, 11))) * (range(11) >= start[:, None])
    matrix, inverse = lower + lower.T + 12 * np.eye(11), np.zeros((11, 11))
    assert inverted(matrix.copy(), start, inverse) == pytest.approx(np.linalg.slogdet(matrix)[1])
    np.testing.assert_allclose(np.triu(inverse), np.triu(np.linalg.inv(matrix)), atol=1e-14)
    assert not np.isfinite(inverted(matrix - 12 * np.eye(11), start, inverse))
