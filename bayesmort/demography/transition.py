"""The phases of the fertility transition."""

import numpy as np

LOG_81 = float(np.log(81))
NOWHERE = -1
_NEAR_THE_MAXIMUM, _HIGH_ENOUGH, _NO_RISE = 0.53, 5.0, 0.001


def filled(tfr: np.ndarray) -> np.ndarray:
    """One series with the gaps inside it interpolated."""
    known = np.flatnonzero(np.isfinite(tfr))
    return np.interp(np.arange(len(tfr)), known, tfr[known], left=np.nan, right=np.nan)


def decline_start(tfr: np.ndarray) -> int:
    """The position τ at which Phase II starts, or NOWHERE if it began before the data."""
    known = np.flatnonzero(np.isfinite(tfr))
    f = tfr[known]
    rises = np.diff(f) >= _NO_RISE
    falls = np.diff(f) <= -_NO_RISE
    climbed, peaks = True, []
    for t in range(len(f)):
        if climbed and (t == len(f) - 1 or falls[t]):
            peaks.append(t)
            climbed = False
        climbed |= t < len(f) - 1 and bool(rises[t])
    latest = max(t for t in [*peaks, int(f.argmax())] if f[t] > f.max() - _NEAR_THE_MAXIMUM)
    return int(known[latest]) if f[latest] >= _HIGH_ENOUGH else NOWHERE


def recovery_start(tfr: np.ndarray, step: int, years: np.ndarray) -> int:
    """The position λ at which the UN's Phase III starts, or NOWHERE.

    It is the middle of the first three five-year periods that rise twice in a row, all under 2.
    """
    f, position = filled(tfr), np.arange(len(tfr))
    if step == 1:
        periods = [
            np.flatnonzero((years // 5 == each) & np.isfinite(f)) for each in np.unique(years // 5)
        ]
        periods = [at for at in periods if len(at) >= 3]
        f = np.array([f[at].mean() for at in periods])
        position = np.array([at[len(at) // 2] for at in periods])
    found = np.flatnonzero((f[:-2] < f[1:-1]) & (f[1:-1] < f[2:]) & (f[2:] < 2))
    return int(position[found[0] + 1]) if len(found) else NOWHERE


def first_below(tfr: np.ndarray, level: float) -> int:
    found = np.flatnonzero(tfr < level)
    return int(found[0]) if len(found) else NOWHERE
