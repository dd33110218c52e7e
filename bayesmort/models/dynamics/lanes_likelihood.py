"""`gaussian_likelihood` for many series of one index, with the series side by side.

Each step of the algebra is then one vector operation over them, which is several times as fast.
`root[t, h, c]` is the cell of series c in row t, h columns before the diagonal.
"""

from typing import Any

import numba
import numpy as np

from bayesmort.inference.kernels import LAYOUT_COLUMNS, Likelihood, compiled, shaped
from bayesmort.models.dynamics import bands
from bayesmort.models.dynamics.bands import U
from bayesmort.models.dynamics.gaussian_likelihood import (
    LOG_TWO_PI,
    Arrays,
    arrays_at,
    process_band,
    zeros_like,
)


@compiled
def _factor_and_solve(root: np.ndarray, start: np.ndarray, b: np.ndarray) -> float:
    """As `bands.factor` and `bands.solve`. Returns the log determinants and squares, summed."""
    rows, _, series = root.shape
    total, product = 0.0, np.ones(series)
    for t in range(rows):
        reach = t - start[t]
        for h in range(reach, 0, -1):
            for k in range(reach, h, -1):
                for c in range(series):
                    root[t, U(h), c] -= root[t, U(k), c] * root[U(t - h), U(k - h), c]
            for c in range(series):
                root[t, U(h), c] = cell = root[t, U(h), c] * root[U(t - h), 0, c]
                root[t, 0, c] -= cell * cell
            for c in range(series):
                b[t, c] -= root[t, U(h), c] * b[U(t - h), c]
        for c in range(series):
            root[t, 0, c] = 1 / np.sqrt(root[t, 0, c])
        for c in range(series):
            b[t, c] *= root[t, 0, c]
            product[c] *= root[t, 0, c]
        for c in range(series):
            total += b[t, c] ** 2
        for c in range(series if t % 32 == 31 or t == rows - 1 else 0):
            total, product[c] = total - 2 * np.log(product[c]), 1.0
    for t in range(rows - 1, -1, -1):
        for c in range(series):
            b[U(t), c] *= root[U(t), 0, c]
        for h in range(1, t - start[t] + 1):
            for c in range(series):
                b[U(t - h), c] -= root[U(t), h, c] * b[U(t), c]
    return total


@compiled
def _normal_slope(root: np.ndarray, start: np.ndarray, solved: np.ndarray) -> np.ndarray:
    (rows, _, series), out = root.shape, np.zeros(root.shape)
    for back in range(rows):
        t = U(rows - 1 - back)
        reach = rows - 1 - back - start[t]
        for c in range(series):
            out[t, 0, c] = (out[t, 0, c] - root[t, 0, c]) * root[t, 0, c]
        for h in range(1, reach + 1):
            s = t - U(h)
            for c in range(series):
                out[t, h, c] = (out[t, h, c] - out[t, 0, c] * root[t, h, c]) * root[s, 0, c]
            for k in range(h + 1, reach + 1):
                for c in range(series):
                    out[t, U(k), c] -= out[t, h, c] * root[s, U(k - h), c]
            for k in range(h, reach + 1):
                for c in range(series):
                    out[s, U(k - h), c] -= out[t, h, c] * root[t, U(k), c]
        for h in range(reach + 1):
            for c in range(series):
                out[t, h, c] += solved[t, c] * solved[t - U(h), c]
        for c in range(series):
            out[t, 0, c] /= 2
    return out


@compiled
def accumulate(x: Arrays, noise: np.ndarray, out: Arrays) -> float:
    """The log likelihood. Its gradient is added to `out`."""
    by_lag, yearly, scale, by_years, episode, w, residual = x
    (rows, terms), series, first = w.shape, len(scale), len(w) - len(by_years)
    start = bands.starts(rows, terms - 1, 1, len(by_years))
    band, root = process_band(by_lag, w, start), np.empty((rows, max(terms, len(by_years)), series))
    whole, values = np.empty((rows + 1, series)), np.empty((rows + 1, series))
    solved = np.zeros((rows, series))
    for t in range(rows + 1):
        for c in range(series):
            whole[t, c] = scale[c] ** 2 * yearly[t, 0, 0] + noise[c, t, 0, 0]
            values[t, c] = residual[c, t, 0]
    for t in range(rows):
        for h in range(t - start[t] + 1):
            own = band[t, t - h]
            late = by_years[t - first, t - h - first] if t - h >= first else 0.0
            for c in range(series):
                root[t, h, c] = scale[c] ** 2 * own + episode[c, 0, 0] * late
        for p in range(min(terms, t + 2)):
            weight = w[t, p]
            for c in range(series):
                solved[t, c] += weight * values[U(t + 1 - p), c]
            for h in range(min(p, t) + 1):
                weight = w[t, p] * w[t - h, p - h]
                for c in range(series):
                    root[t, h, c] += weight * whole[U(t + 1 - p), c]
    value = -(_factor_and_solve(root, start, solved) + rows * series * LOG_TWO_PI) / 2

    slope, d_band = _normal_slope(root, start, solved), np.empty(band.shape)
    d_whole, d_variance = np.zeros(whole.shape), np.zeros(series)
    for t in range(rows):
        for h in range(t - start[t] + 1):
            own, total = band[t, t - h], 0.0
            for c in range(series):
                d_variance[c] += own * slope[t, h, c]
                total += scale[c] ** 2 * slope[t, h, c]
            d_band[t, t - h] = total
            for c in range(series if t - h >= first else 0):
                out[3][t - first, t - h - first] += episode[c, 0, 0] * slope[t, h, c]
                out[4][c, 0, 0] += by_years[t - first, t - h - first] * slope[t, h, c]
        for p in range(min(terms, t + 2)):
            year, weight, total = U(t + 1 - p), w[t, p], 0.0
            for c in range(series):
                out[6][c, year, 0] -= weight * solved[t, c]
                total += values[year, c] * solved[t, c]
            out[5][t, p] -= total
            for h in range(min(p, t) + 1):
                weight, total = w[t, p] * w[t - h, p - h], 0.0
                for c in range(series):
                    d_whole[year, c] += weight * slope[t, h, c]
                    total += whole[year, c] * slope[t, h, c]
                out[5][t, p] += total * w[t - h, p - h]
                out[5][t - h, p - h] += total * w[t, p]
    for t in range(rows + 1):
        total = 0.0
        for c in range(series):
            d_variance[c] += yearly[t, 0, 0] * d_whole[t, c]
            total += scale[c] ** 2 * d_whole[t, c]
        out[1][t, 0, 0] += total
    for c in range(series):
        out[2][c] += 2 * scale[c] * d_variance[c]
    bands.add_stationary_back(d_band, by_lag, w, out[0], out[5])
    return value if np.isfinite(value) else -np.inf


@compiled
def log_likelihood(*inputs: np.ndarray) -> tuple[Any, ...]:
    out = zeros_like(inputs[:7])
    return (accumulate(inputs[:7], inputs[7], out),) + out


def _entry(values: Any, derivatives: Any, fixed: Any, layout: Any) -> float:
    at = numba.carray(layout, (8, LAYOUT_COLUMNS))
    noise = shaped(fixed, at[7], (at[7, 2], at[7, 3], at[7, 4], at[7, 5]))
    return accumulate(arrays_at(values, at), noise, arrays_at(derivatives, at))


LIKELIHOOD = Likelihood(log_likelihood, _entry)
