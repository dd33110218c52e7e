"""Which of a hierarchy's thousands of cells have mixed worst, so that ArviZ need see only those.

The figures are those of Vehtari et al. (2021), for all cells at once. They only rank the cells.
"""

import numpy as np
from scipy import fft, special

from bayesmort.runtime.parallel import on_threads

SUSPECTS = 8
_AT_ONCE = 64


def suspects(cells: np.ndarray) -> np.ndarray:
    """A mask for `cells` (cell, chain, draw): the worst by each figure, and all irregular ones."""
    if len(cells) <= 3 * SUSPECTS:
        return np.ones(len(cells), bool)
    blocks = (cells[at : at + _AT_ONCE] for at in range(0, len(cells), _AT_ONCE))
    badness = np.hstack(list(on_threads(_badness, blocks)))
    chosen = ~np.isfinite(badness).all(axis=0)
    chosen[np.argsort(np.where(chosen, np.inf, -badness))[:, :SUSPECTS]] = True
    return chosen


@np.errstate(all="ignore")
def _badness(cells: np.ndarray) -> np.ndarray:
    """R-hat and the autocorrelation times of the bulk and the tails."""
    half = cells.shape[2] // 2
    split = np.concatenate([cells[..., :half], cells[..., -half:]], axis=1)
    flat = split.reshape(len(cells), -1)
    ordered, size = np.sort(flat), flat.shape[1]
    scores = special.ndtri((np.arange(size) + 5 / 8) / (size + 1 / 4)).astype(np.float32)
    bulk, folded = np.empty((2, *flat.shape), np.float32)
    for out, values in ((bulk, flat), (folded, np.abs(flat - ordered[:, [size // 2]]))):
        np.put_along_axis(out, np.argsort(values), scores, axis=1)
    bulk, folded = bulk.reshape(split.shape), folded.reshape(split.shape)
    tails = [_time((bulk <= special.ndtri(p)).astype(np.float32)) for p in (0.05, 0.95)]
    found = np.array([np.maximum(_rhat(bulk), _rhat(folded)), _time(bulk), np.maximum(*tails)])
    # Ties are ranked at random here, which could make a cell that is stuck look well mixed.
    regular = np.isfinite(flat).all(axis=1) & ((np.diff(ordered) == 0).mean(axis=1) < 0.1)
    return np.where(regular, found, np.nan)


def _rhat(z: np.ndarray) -> np.ndarray:
    return z.mean(axis=2).var(axis=1, ddof=1) / z.var(axis=2, ddof=1).mean(axis=1)


def _time(z: np.ndarray) -> np.ndarray:
    """By Geyer's initial monotone sequence."""
    draws, means = z.shape[2], z.mean(axis=2, keepdims=True)
    length = fft.next_fast_len(2 * draws, real=True)
    power = (np.abs(fft.rfft(z - means, length)) ** 2).mean(axis=1)
    covariance = fft.irfft(power, length)[:, : draws - draws % 2] / draws
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * draws / (draws - 1) - covariance) / variance
    pairs = np.minimum.accumulate(correlation[:, ::2] + correlation[:, 1::2], axis=1)
    return np.maximum(pairs, 0).sum(axis=1)
