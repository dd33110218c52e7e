"""Life tables by the protocol of the Human Mortality Database. Age is always the last axis."""

import numpy as np

# Andreev and Kingkade (2015): a0 is piecewise linear in m0.
_INFANT_YEARS = {
    "female": ((0.01724, 0.14903, -2.05527), (0.06891, 0.04667, 3.88089), 0.31411),
    "male": ((0.0230, 0.14929, -1.99545), (0.08307, 0.02832, 3.26021), 0.29915),
}
_TABLES_IN_CACHE = 500


def infant_years_lived(m0: np.ndarray, sex: str) -> np.ndarray:
    """The part of their first year lived by infants who die in it."""
    if sex == "total":
        return (infant_years_lived(m0, "female") + infant_years_lived(m0, "male")) / 2
    (end1, a1, b1), (end2, a2, b2), rest = _INFANT_YEARS[sex]
    return np.where(m0 < end1, a1 + b1 * m0, np.where(m0 < end2, a2 + b2 * m0, rest))


def life_table(m: np.ndarray, sex: str, first_age: int = 0) -> dict[str, np.ndarray]:
    """Columns m, q, l, d, L, T and e for single ages, the last being open, with a radix of 1.

    >>> float(life_table(np.full(100, 0.02), "female", first_age=1)["e"][0].round(9))
    50.0
    """
    m = np.asarray(m, float)
    q, lived = _year_of_age(m, sex, first_age)
    l = np.concatenate([np.ones_like(m[..., :1]), np.cumprod(1 - q[..., :-1], axis=-1)], axis=-1)
    L = l * lived
    T = np.cumsum(L[..., ::-1], axis=-1)[..., ::-1]
    return {"m": m, "q": q, "l": l, "d": l * q, "L": L, "T": T, "e": T / l}


def life_expectancy(m: np.ndarray, sex: str, age: int = 0, first_age: int = 0) -> np.ndarray:
    """e(age) alone, from rates whose first column is `first_age`."""
    rates = m[..., age - first_age :]
    tables = rates.reshape(-1, rates.shape[-1])
    found = np.empty(len(tables))
    for first in range(0, len(tables), _TABLES_IN_CACHE):
        some = slice(first, first + _TABLES_IN_CACHE)
        q, lived = _year_of_age(np.asarray(tables[some], float), sex, age)
        survivors = np.cumprod(1 - q[:, :-1], axis=-1)
        found[some] = lived[:, 0] + np.einsum("tx,tx->t", survivors, lived[:, 1:])
    return found.reshape(rates.shape[:-1])[()]


def _year_of_age(m: np.ndarray, sex: str, first_age: int) -> tuple[np.ndarray, np.ndarray]:
    """The chance of dying at each age, and the years lived there by each who reaches it."""
    lived = 1 / (1 + 0.5 * m)
    if first_age == 0:
        lived[..., 0] = 1 / (1 + (1 - infant_years_lived(m[..., 0], sex)) * m[..., 0])
    q = m * lived
    # The linear formula passes 1 at m = 2; deaths divided by years lived must still equal m.
    if (extreme := q > 0.999).any():
        q[extreme], lived[extreme] = 0.999, 0.999 / m[extreme]
    q[..., -1], lived[..., -1] = 1, 1 / m[..., -1]
    return q, lived


def close_at(log_rate: np.ndarray, last: int) -> np.ndarray:
    """Cut log rates after column `last`, which becomes the rate of the open group from there."""
    closed = log_rate[..., : last + 1].copy()
    closed[..., last] = -np.log(life_expectancy(np.exp(log_rate[..., last:]), "total", 1, 1))
    return closed


def survival_ratios(m: np.ndarray, sex: str) -> np.ndarray:
    """The share who are alive a year later, by the age that they then have.

    Column 0 takes births to age 0. The last column takes the last two ages into the open group.
    """
    table = life_table(m, sex)
    L, T = table["L"], table["T"]
    middle = L[..., 1:-1] / L[..., :-2]
    return np.concatenate([L[..., :1], middle, T[..., -1:] / T[..., -2:-1]], axis=-1)


def survival_by_sex(rate: np.ndarray, sexes: list[str]) -> np.ndarray:
    """`survival_ratios` of rates (place, sex, ..., age)."""
    return np.stack([survival_ratios(rate[:, i], sex) for i, sex in enumerate(sexes)], axis=1)


def grouped_survival(ratios: np.ndarray, width: int, groups: int) -> np.ndarray:
    """`survival_ratios` over `width` years, for groups of that width of which the last is open."""
    if width == 1 and groups == ratios.shape[-1]:
        return ratios
    lived = np.cumprod(ratios, axis=-1)
    lived[..., -1] /= 1 - ratios[..., -1]
    lived = np.add.reduceat(lived, width * np.arange(groups), axis=-1)
    before = np.concatenate([np.full_like(lived[..., :1], width), lived[..., :-1]], axis=-1)
    before[..., -1] += lived[..., -1]
    return lived / before
