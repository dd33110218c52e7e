"""The likelihood of `gaussian_likelihood`'s series when they also share a process.

The shared part has a covariance by lag and by year of its own, and the last episode. It enters by
the Woodbury identity, as one more series of zeros, so the cost is linear in the number of series.
"""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.accelerators.kernels import (
    LAYOUT_COLUMNS,
    Likelihood,
    add_rows,
    cholesky,
    compiled,
    inner,
    shaped,
)
from bayesmort.inference.accelerators.kernels.lane_arrays import add_summed, by_lane, empty, zeros
from bayesmort.inference.accelerators.kernels.lanes import WIDTH, Lanes, repeated, total
from bayesmort.inference.accelerators.kernels.small_matrices import TILE, invert
from bayesmort.inference.accelerators.likelihoods import bands
from bayesmort.inference.accelerators.likelihoods import gaussian_likelihood as each
from bayesmort.inference.accelerators.likelihoods.gaussian_likelihood import (
    LOG_TWO_PI,
    Arrays,
    arrays_at,
    zeros_like,
)


@inner
def _lanes(series: int, group: int) -> tuple[Lanes, Lanes]:
    """1 in the lanes that are used, and 1 in that of the shared series, which comes last."""
    used = each.before(repeated(0.0), series + 1 - group * WIDTH)
    return used, used - each.before(used, series - group * WIDTH)


@compiled
def accumulate(
    x: Arrays, shared: Arrays, noise: np.ndarray, out: Arrays, d_shared: Arrays, whole: bool
) -> float:
    """The log likelihood. Unless `whole`, only its gradient in the residual is right."""
    start, weights, series, like = each.starts_of(x), x[5], len(x[2]), repeated(0.0)
    band = each.process_band(x[0], weights, start)
    shared_band = each.process_band(shared[0], weights, start)
    n, count, padded = len(start), series // WIDTH + 1, -(-len(start) // TILE) * TILE
    # One block: the allocator would hand several of this size back to the system at every call.
    inverses = empty(like, (count + 1, n, n))
    deviance, groups = series * n * LOG_TWO_PI, []

    # The precision of the shared path given the data, and then its variance and its mean.
    variance, pooled, mean = (
        zeros(0.0, (padded, padded)),
        zeros(0.0, (padded,)),
        zeros(0.0, (padded,)),
    )
    for g in range(count):
        group, root = each.group_of(like, x, noise, g * WIDTH), bands.matrix(like, start)
        (used, is_shared), inverse = _lanes(series, g), inverses[g]
        bands.add_scaled(group[1], shared[1], is_shared)
        bands.add_band(root, shared_band, is_shared, start)
        each.add_covariance(root, band, start, x, group, used)
        deviance += total(cholesky.factor(root, start))
        filtered = bands.filter_series(group[3], weights)
        solved = cholesky.solve(root, start, filtered)
        cholesky.invert(inverse, root, start)
        for row in range(n):
            pooled[row] += total(solved[row])
        groups.append((group, root, filtered))
    last = _lanes(series, count - 1)[0]  # only this group has lanes to spare
    for row in range(n):
        for column in range(row, n):
            cell = last * inverses[count - 1, row, column]
            for g in range(count - 1):
                cell += inverses[g, row, column]
            variance[column, row] = total(cell)
    for row in range(n, padded):
        variance[row, row] = 1.0
    deviance += invert(variance, n)
    add_rows(mean, variance, pooled)

    sums, shared_sums = each.shared_gradients(like, x, start), each.shared_gradients(like, x, start)
    for g, (group, root, filtered) in enumerate(groups):
        (used, is_shared), own, seed = _lanes(series, g), empty(like, (n,)), inverses[count]
        for row in range(n):
            own[row] = filtered[row] - used * mean[row]
        solved, gradient = cholesky.solve(root, start, own), bands.matrix(like, start)
        deviance += total(cholesky.dot(filtered, solved))
        if whole:
            for row in range(n):  # the gradient of the precision's log determinant
                seed[row, row] = used * (-variance[row, row] / 2)
                for column in range(row + 1, n):
                    seed[row, column] = used * -variance[row, column]
            cholesky.invert_back(seed, inverses[g], root, start, gradient)
            cholesky.normal_gradient(gradient, root, start, solved)
        d_yearly = each.group_back(gradient, solved, band, start, x, group, g * WIDTH, sums, out)
        bands.add_band_back(gradient, shared_band, is_shared, start, shared_sums[0])
        bands.add_scaled_back(d_yearly, shared[1], is_shared, shared_sums[1])
    each.shared_back(sums, x, out)
    each.process_band_back(shared_sums[0], shared[0], x, d_shared[0], out)
    add_summed(by_lane(d_shared[1]), by_lane(shared_sums[1]))
    return -deviance / 2 if np.isfinite(deviance) else -np.inf


@compiled
def log_likelihood(*inputs: np.ndarray) -> tuple[Any, ...]:
    """The log likelihood, and its gradient in every input but the last, the `noise`."""
    out, d_shared = zeros_like(inputs[:7]), (np.zeros_like(inputs[7]), np.zeros_like(inputs[8]))
    return (accumulate(inputs[:7], inputs[7:9], inputs[9], out, d_shared, True),) + out + d_shared


@inner
def _shared_at(pointer: Any, at: np.ndarray) -> Arrays:
    return (
        shaped(pointer, at[7], (at[7, 2], at[7, 3], at[7, 4])),
        shaped(pointer, at[8], (at[8, 2], at[8, 3], at[8, 4])),
    )


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (10, LAYOUT_COLUMNS))
    noise = shaped(fixed, at[9], (at[9, 2], at[9, 3], at[9, 4], at[9, 5]))
    x, out = arrays_at(values, at), arrays_at(derivatives, at)
    return accumulate(x, _shared_at(values, at), noise, out, _shared_at(derivatives, at), True)


LIKELIHOOD = Likelihood(log_likelihood, _entry)
