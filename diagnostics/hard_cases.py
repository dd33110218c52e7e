"""Synthetic populations that are hard on a mortality model. The tests use them too."""

import numpy as np
import xarray as xr

import bayesmort as bm


def poor_country() -> xr.Dataset:
    """Child, adult and old mortality fall by 3.5, 1.5 and 0.4% a year. Women's e0 is 63 in 2019,
    and would be 74 in 2100."""
    rng, x, t = np.random.default_rng(0), np.arange(111), np.arange(41)[:, None]

    def rates(level: float) -> np.ndarray:
        child = (0.15 * (x == 0) + 0.045 * np.exp(-0.42 * x) * (x > 0)) * level**0.5 + 0.0012
        adult = 0.004 / (1 + np.exp(-(x - 16) / 2)) * level
        old = 0.00009 * np.exp(0.092 * x - 0.004 * t) * level
        return child * np.exp(-0.035 * t) + adult * np.exp(-0.015 * t) + old / (1 + old)

    luck = rng.normal(0, 0.01, (41, 1)) + np.cumsum(rng.normal(0, 0.005, (41, 1)), 0)
    m = np.stack([rates(1.0), rates(1.2)]) * np.exp(luck)
    exposure = 4e5 * np.exp(-0.02 * x - np.cumsum(m, -1) + m / 2)
    coords = {"population": ["Utopia"], "sex": ["female", "male"], "year": 1979 + t[:, 0], "age": x}
    counts = {"deaths": rng.poisson(exposure * m) * 1.0, "exposure": exposure}
    return xr.Dataset({name: (tuple(coords), each[None]) for name, each in counts.items()}, coords)


def thinned(data: xr.Dataset, people: float, rng: np.random.Generator) -> xr.Dataset:
    """A random sample of a population, of this many people in its last year."""
    share = people / float(data["exposure"].isel(year=-1).sum())
    deaths = rng.poisson(data["deaths"].fillna(0) * share) * 1.0
    return data.assign(deaths=data["deaths"].copy(data=deaths), exposure=data["exposure"] * share)


def share_falling_with_age(log_rate: xr.DataArray) -> float:
    """The share of curves with a rate, past 50, a tenth under that of a younger age."""
    values = log_rate.sel(age=slice(50, None)).transpose(..., "age").to_numpy()
    return float(((values - np.maximum.accumulate(values, axis=-1)).min(-1) < np.log(0.9)).mean())


def synthetic_book(
    nation: bm.Projection, lives: int, rng: np.random.Generator
) -> tuple[xr.Dataset, bm.Projection]:
    """Twelve years of a book's deaths at ages 55 to 95, and its true future under one draw.

    Its advantage is largest at 55 and gone at 105, and wanders as an AR(1) about a straight line.
    """
    past = nation.history["rate"].isel(year=slice(-12, None)).sel(age=slice(55, None))
    future = nation.trajectories["log_rate"].sel(age=slice(55, None))
    time, wander = np.arange(12 + future.sizes["year"]), [0.0]
    for shock in rng.normal(0, 0.01, len(time) - 1):
        wander.append(0.95 * wander[-1] + shock)
    level = rng.uniform(-0.4, 0.1) + rng.normal(0, 0.002) * time + wander
    difference = np.outer(level, np.interp(past["age"], [55, 105], [1.5, 0]))
    rate = (past * np.exp(difference[:12])).sel(age=slice(55, 95))
    alive = np.exp(-rate.mean("year").cumsum("age"))
    exposure = (lives * alive / alive.sum()).broadcast_like(rate)
    book = xr.Dataset(
        {"deaths": rate.copy(data=rng.poisson(rate * exposure) * 1.0), "exposure": exposure}
    )
    return book, bm.Projection("mortality", (future + difference[12:]).to_dataset())
