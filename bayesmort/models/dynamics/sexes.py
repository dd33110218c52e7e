"""Two sexes as their mean, which trends, and their gap, which does not (Hyndman et al. 2013)."""

from collections.abc import Sequence

import numpy as np

_SHARE_OF_GAP = {"female": 0.5, "male": -0.5, "total": 0.0}


def has_both(sexes: Sequence[str]) -> bool:
    return "female" in sexes and "male" in sexes


def split(
    values: np.ndarray, noise: np.ndarray, sexes: Sequence[str]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """Values and noise of the mean and, with both sexes, of women less men. Sex is axis 1."""
    if not has_both(sexes):
        return [(values[:, 0], noise[:, 0])]
    women, men = sexes.index("female"), sexes.index("male")
    variance = noise[:, women] + noise[:, men]
    return [
        ((values[:, women] + values[:, men]) / 2, variance / 4),
        (values[:, women] - values[:, men], variance),
    ]


def join(parts: Sequence[np.ndarray], sexes: Sequence[str]) -> np.ndarray:
    """(draw, population, ...) of the mean and the gap as (population, sex, draw, ...)."""
    if len(parts) == 1:
        return np.moveaxis(parts[0], 0, 1)[:, None]
    return np.stack(
        [np.moveaxis(parts[0] + _SHARE_OF_GAP[sex] * parts[1], 0, 1) for sex in sexes], axis=1
    )
