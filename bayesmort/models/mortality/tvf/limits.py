"""Soft limits on what a wandering index can do to the curve over a century.

A Gaussian path is right for the decades that data show, and in the end goes anywhere. Each limit
is a hyperbolic tangent of the change since the jump-off, which leaves small changes as they are.
"""

import numpy as np

from bayesmort.demography.decomposition import (
    BAND_CENTRES,
    BASELINE_YEARS,
    TYPICAL_B,
    Decomposition,
)
from bayesmort.demography.engine import OLD_START, YOUNG_END
from bayesmort.demography.graduation import AGES
from bayesmort.demography.life_table import life_table
from bayesmort.models.dynamics import sexes as by_sex

# The slope of old-age mortality changes by at most this share. Sixty years of compression in the
# rich countries came to about as much.
_ROOM_OF_G = 0.25
# A little further from the baseline, the age axis would fold over.
_FOLDING_G = 0.4
# The most that young and old log mortality rise for good: rates that nearly treble, or double.
_WORST_RISE = np.array([1.0, 0.7])
# Their yearly fall in the best decades on record. They get ahead of that pace by no more either.
_RECORD_PACE = np.array([0.06, 0.03])
# In log rates. Where women have next to no lead, the gap may still move this far against them.
_LEAST_ROOM = 0.1
# The share of women's lead, or of the rise of rates with age, that may be lost.
_MOST_LOST = 0.75
# The most that a band's log rate strays from the indices: a factor of 4.5, beyond AIDS in the West.
_ROOM_OF_RESIDUAL = 1.5
_YOUNG, _OLD = slice(0, 50), slice(65, 90)


def _softly_within(change: np.ndarray, room: np.ndarray | float) -> np.ndarray:
    return room * np.tanh(change / room)


def _barely_within(change: np.ndarray, room: float) -> np.ndarray:
    """A limit that sets in later: half of the room loses under 2%."""
    return change / np.sqrt(np.sqrt(1 + np.square(np.square(change / room))))


def _refused(change: np.ndarray, room: np.ndarray) -> np.ndarray:
    """What must be added to keep a fall softly within `room`. A rise is free."""
    fall = np.minimum(change, 0)
    return _softly_within(fall, room) - fall


def with_g_limited(moves: np.ndarray) -> np.ndarray:
    """`moves` is (..., year, index), and its first year is the jump-off."""
    moves, now = moves.copy(), moves[..., :1, 2]
    moves[..., 2] = now + _softly_within(moves[..., 2] - now, _ROOM_OF_G)
    return moves


def with_pace_limited(moves: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """`unit` is the change of k, and of the shift, with which their log mortality falls by 1."""
    gain = (moves - moves[..., :1, :])[..., :2] / unit
    record = _RECORD_PACE * np.arange(moves.shape[-2])[:, None]
    moves = moves.copy()
    moves[..., :2] += unit * (_refused(gain, _WORST_RISE) - _refused(record - gain, _WORST_RISE))
    return moves


def _age_that_counts(log_rate: np.ndarray) -> np.ndarray:
    """The mean age at which a shift gains its years of life."""
    table = life_table(np.exp(log_rate), "male")
    gained = table["d"] * table["e"] * np.interp(AGES, [YOUNG_END, OLD_START], [0, 1])
    return gained @ AGES / gained.sum(axis=-1)


def with_womens_lead_kept(moves: np.ndarray, parts: Decomposition, sexes: list[str]) -> np.ndarray:
    """Men may close most of the gap in k and in the shift. The mean of the sexes is kept.

    `moves` is (population, sex, draw, year, index), and its first year is the jump-off.
    """
    if not by_sex.has_both(sexes):
        return moves
    women, men = sexes.index("female"), sexes.index("male")
    excess = parts.a[:, men] - parts.a[:, women]
    # The fall of log rates that a unit of each index brings, and women's lead in the baseline.
    slope = np.diff(parts.a[..., _OLD]).mean(axis=(1, 2))
    effect = np.column_stack([np.full(len(slope), -TYPICAL_B), slope])[:, None, None]
    lead = np.column_stack([excess[:, ages].mean(axis=1) for ages in (_YOUNG, _OLD)])
    gap = moves[:, women] - moves[:, men]
    # g shifts the ages on either side of the pivot, and those that count may lie well below it.
    gap[..., 1] += gap[..., 2] * (_age_that_counts(parts.a[:, men]) - parts.pivot)[:, None, None]
    lead = lead[:, None, None] + effect * gap[..., :2]
    now = lead[:, :, :1]
    refused = _refused(lead - now, np.maximum(_MOST_LOST * now, _LEAST_ROOM))
    moves = moves.copy()
    moves[:, women, ..., :2] += refused / effect / 2
    moves[:, men, ..., :2] -= refused / effect / 2
    return moves


def with_residual_limited(residual: np.ndarray) -> np.ndarray:
    """Where deaths are few, only the priors hold it."""
    return _barely_within(residual, _ROOM_OF_RESIDUAL)


def short_of_folding(moves: np.ndarray, parts: Decomposition) -> np.ndarray:
    """In a town, the error of g's jump-off and a year's shock can come on top of its limit."""
    recent = parts.moves[:, :, -BASELINE_YEARS:, 2]
    centre = (np.nansum(recent, axis=-1) / BASELINE_YEARS)[..., None, None]
    moves = moves.copy()
    moves[..., 2] = centre + _barely_within(moves[..., 2] - centre, _FOLDING_G)
    return moves


def with_rates_rising(residual: np.ndarray, log_rate: np.ndarray) -> np.ndarray:
    """The residual (..., band), which past 50 may flatten these log rates but not turn them down.

    It is kept as it is in the bands about age 80, where most deaths are, and in the young.
    """
    first, kept = np.searchsorted(BAND_CENTRES, [45, 75])
    rise = np.diff(log_rate[..., BAND_CENTRES[first:].astype(int)])
    refused = _refused(np.diff(residual[..., first:]), np.maximum(_MOST_LOST * rise, 1e-3))
    band, step = np.arange(len(BAND_CENTRES)), np.arange(first, len(BAND_CENTRES) - 1)[:, None]
    spread = (1.0 * (band > step) - (kept > step)) * np.interp(BAND_CENTRES, [25, 45], [0, 1])
    return residual + refused @ spread
