"""The shape of the survival curve: the modal age at death and indices of rectangularization."""

import numpy as np
from scipy.ndimage import correlate1d

from bayesmort.demography.life_table import life_table

RECTANGULARIZATION = ("FR", "FD", "SC", "QP", "PI", "IQR")
# Greville's (1981) nine-term cubic with the smoothest third differences.
_GREVILLE = np.array([-99, -24, 288, 648, 805, 648, 288, -24, -99]) / 2431
_ADULT = 40


def greville(m: np.ndarray) -> np.ndarray:
    """Rates smoothed over age, leaving the ends, infancy's reach and the open group as they are."""
    smooth = np.array(m, float)
    smooth[..., 5:-5] = correlate1d(smooth, _GREVILLE, axis=-1)[..., 5:-5]
    return np.where(smooth > 0, smooth, m)


def _peak(values: np.ndarray, first: int, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Position and height of the parabola through the largest value and its two neighbours."""
    at = values[..., first:last].argmax(axis=-1)[..., None] + first
    before, top, after = (np.take_along_axis(values, at + i, axis=-1)[..., 0] for i in (-1, 0, 1))
    shift = np.clip(
        (after - before) / (2 * np.maximum(2 * top - before - after, 1e-300)), -0.5, 0.5
    )
    return at[..., 0] + shift, top + (after - before) * shift / 4


def modal_age(m: np.ndarray, first_age: int = 0) -> np.ndarray:
    """The exact adult age at which deaths peak."""
    d = life_table(greville(m), "total", first_age)["d"]
    return first_age + 0.5 + _peak(d, max(_ADULT - first_age, 1), d.shape[-1] - 2)[0]


def rectangularization(m: np.ndarray, sex: str) -> dict[str, np.ndarray]:
    """Six indices of Wilmoth and Horiuchi (1999), from rates at ages 0 upwards."""
    table = life_table(greville(m), sex)
    l, d, last = table["l"], table["d"], m.shape[-1] - 4
    bend = np.zeros_like(d)
    bend[..., 1:] = np.diff(d, axis=-1)  # −l″ at whole ages
    corner, sharpest = _peak(bend, _ADULT, last)
    plateau, quickest = _peak(-bend, _ADULT, last)

    def survivors(age: np.ndarray) -> np.ndarray:
        below = age.astype(int)[..., None]
        return (
            np.take_along_axis(l, below, -1)
            - (age[..., None] - below) * np.take_along_axis(d, below, -1)
        )[..., 0]

    def age_at(share: float) -> np.ndarray:
        below = (l >= share).sum(axis=-1, keepdims=True) - 1
        return (
            below + (np.take_along_axis(l, below, -1) - share) / np.take_along_axis(d, below, -1)
        )[..., 0]

    return {
        "FR": table["L"][..., :100].sum(axis=-1) / 100,
        "FD": _peak(d, _ADULT, last)[1],
        "SC": sharpest,
        "QP": quickest,
        "PI": np.sin(np.arctan2(survivors(corner) - survivors(plateau), plateau - corner)),
        "IQR": age_at(0.25) - age_at(0.75),
    }
