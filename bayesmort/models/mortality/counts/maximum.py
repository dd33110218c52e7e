"""A count model at its maximum likelihood, for the criteria that other programs print."""

import numpy as np

from bayesmort.errors import InputError
from bayesmort.models.mortality.counts.cells import Law
from bayesmort.models.mortality.counts.structure import Structure

_MOST_STEPS, _TOLERANCE, _NUDGE = 1000, 1e-4, 1e-3


def criteria(structure: Structure, law: Law, clip: int) -> dict[str, float]:
    """By Levenberg-Marquardt. The `clip` oldest and youngest cohorts have no weight."""
    cells, start = structure.cells, structure.rough
    cohort = cells.cohorts()
    used = (cells.exposure > 0) & (cohort >= clip) & (cohort <= cohort.max() - clip)
    if not used.any():
        raise InputError(f"clip={clip} leaves no cohort.")
    ends = np.cumsum([len(each) for each in start.values()])[:-1]

    def predictor(point: np.ndarray) -> np.ndarray:
        return structure.predictor(dict(zip(start, np.split(point, ends, axis=-1), strict=True)))

    def terms(values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # a step that is too long is refused
            return law.log_density(cells.deaths, law.mean(values))[used]

    point, damping = np.concatenate(list(start.values())), 1e-2
    for _ in range(_MOST_STEPS):
        now = predictor(point)
        # The predictor is linear in each single parameter, so these slopes are exact.
        slopes = (predictor(point + np.eye(len(point))) - now)[:, used]
        down, here, up = (terms(now + side * _NUDGE) for side in (-1, 0, 1))
        information = slopes * np.abs(2 * here - up - down) / _NUDGE**2 @ slopes.T
        score, size = slopes @ (up - down) / (2 * _NUDGE), np.diag(information) + 1e-9
        for _ in range(30):
            step = np.linalg.solve(information + damping * np.diag(size), score)
            if (gain := terms(predictor(point + step)).sum() - here.sum()) >= 0:
                break
            damping *= 4
        point, damping = point + step, max(damping / 10, 1e-12)
        if not gain > _TOLERANCE:
            break
    norms = np.linalg.norm(slopes, axis=1, keepdims=True)
    count = np.linalg.matrix_rank(slopes / np.maximum(norms, 1e-12))
    value = here.sum() + max(gain, 0)
    return {
        "log_likelihood": value,
        "parameters": count,
        "cells": used.sum(),
        "aic": 2 * count - 2 * value,
        "bic": count * np.log(used.sum()) - 2 * value,
        "converged": not gain > _TOLERANCE,
    }
