"""Scores of an ensemble against outcomes. Draws are on the first axis."""

import numpy as np

from bayesmort.projection.summary import quantiles


def crps(draws: np.ndarray, outcome: np.ndarray) -> np.ndarray:
    """The continuous ranked probability score of the ensemble: E|X − y| − E|X − X′| / 2.

    >>> float(crps(np.array([0.0, 2.0]), np.array(1.0)))
    0.5
    """
    n = len(draws)
    weights = (2 * np.arange(n) + 1 - n) / n**2
    return np.abs(draws - outcome).mean(axis=0) - np.tensordot(weights, np.sort(draws, axis=0), 1)


def interval_score(
    lower: np.ndarray, upper: np.ndarray, outcome: np.ndarray, level: float
) -> np.ndarray:
    """The width, plus a penalty for a miss (Gneiting and Raftery 2007). `level` is a fraction."""
    miss = np.maximum(lower - outcome, 0) + np.maximum(outcome - upper, 0)
    return upper - lower + 2 / (1 - level) * miss


def score(draws: np.ndarray, outcome: np.ndarray) -> dict[str, np.ndarray]:
    """Every score, for each outcome."""
    median, *bounds = np.moveaxis(quantiles(draws, 0, [0.5, 0.1, 0.9, 0.025, 0.975]), -1, 0)
    found = {
        "outcome": outcome,
        "median": median,
        "crps": crps(draws, outcome),
        "mae": np.abs(median - outcome),
        "bias": median - outcome,
        "pit": ((draws < outcome).mean(axis=0) + (draws <= outcome).mean(axis=0)) / 2,
    }
    for level, (lower, upper) in {80: bounds[:2], 95: bounds[2:]}.items():
        found[f"coverage{level}"] = ((lower <= outcome) & (outcome <= upper)).astype(float)
        found[f"width{level}"] = upper - lower
        found[f"interval_score{level}"] = interval_score(lower, upper, outcome, level / 100)
    return found
