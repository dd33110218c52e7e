"""The value of a book of annuities, and tables for actuaries' own systems."""

import os
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import exprel

from bayesmort.data.side_tables import read_beside
from bayesmort.errors import InputError, listing
from bayesmort.projection.actuarial import cohort_life_table, discounted_payments
from bayesmort.projection.ensemble import Projection
from bayesmort.projection.life_expectancy import annual_e0
from bayesmort.projection.lives import read_lives
from bayesmort.projection.quantities import quantity_pieces
from bayesmort.projection.summary import quantiles as quantiles_of

# Years in the open age group, which nobody outlives.
_BEYOND = 1000
# Of a row's `count`, so many lives get a time of death. They stand for the rest.
_MOST_DRAWN = 1000


def value_lives(
    projection: Projection,
    lives: pd.DataFrame | str | os.PathLike[str],
    interest: float,
    year: int | None = None,
    timing: str = "due",
    seed: int = 0,
    *,
    decimal: str | None = None,
    encoding: str | None = None,
) -> xr.Dataset:
    """The present value of annuities to these `lives`, for each draw of one population.

    `value` is what the book is expected to cost under a draw's mortality. In `with_chance` each
    life also dies at a random time, as in a finite book.

    Parameters
    ----------
    projection : Projection
        A projection of mortality.
    lives : DataFrame or path
        A row for each life: `age`, `sex` and the `amount` a year. A `retirement_age` defers the
        payments, and a `count` makes a row so many lives. A warning names any other column.
    interest : float
        A yearly fraction, such as 0.03.
    year : int
        The first year. By default, the first that is projected.
    timing : str
        Payments are at the start of each year ("due"), at its end ("immediate") or "continuous".
    seed : int
        For the random times of death.
    decimal, encoding : str
        The decimal mark and the text encoding, for a file that leaves them in doubt.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> m = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    >>> lives = pd.DataFrame({"age": [65], "sex": "female", "amount": 1000})
    >>> value = bm.value_lives(m, lives, interest=0.03)["value"]
    >>> round(value.item() / bm.annuity(m, 65, 0.03).item())
    1000
    """
    if len(getattr(projection, "populations", ())) != 1:
        raise InputError("Value lives on the projection of one population: choose it with .sel.")
    if "sex" not in projection.trajectories.dims:
        raise InputError("This needs a mortality projection with rates by age.")
    read = partial(read_lives, sexes=projection.trajectories.indexes["sex"])
    table = read_beside(read, lives, {"decimal": decimal, "encoding": encoding})
    rng = np.random.default_rng(seed)
    value, chance = np.zeros((2, projection.trajectories.sizes["draw"]))
    for (sex, age), group in table.groupby(["sex", "age"]):
        one = projection.sel(sex=sex)
        amount, count = group["amount"].to_numpy(), group["count"].to_numpy()
        wait = np.maximum(group["retirement_age"].to_numpy() - age, 0).astype(int)
        payments = discounted_payments(one, int(age), interest, year, timing).to_numpy()[0, 0]
        deferred = payments[:, ::-1].cumsum(axis=1)[:, ::-1]  # (draw, years of waiting)
        value += deferred @ np.bincount(wait, amount * count, deferred.shape[1])
        force = cohort_life_table(one, int(age), year)["m"].to_numpy()[0, 0]
        lengths = np.append(np.ones(force.shape[1] - 1), _BEYOND)
        ends, hazards = (np.insert(v.cumsum(-1), 0, 0, -1) for v in (lengths, force * lengths))
        drawn = np.clip(count, 1, _MOST_DRAWN).astype(int)
        # The root gives the drawn lives the variance of the whole count.
        weights, wait = (np.repeat(v, drawn) for v in (amount * np.sqrt(count / drawn), wait))
        discount = (1.0 + interest) ** -wait
        for draw, hazard in enumerate(hazards):
            lived = np.interp(rng.standard_exponential(len(wait)), hazard, ends) - wait
            paid = discount * (lived >= 0) * _paid(lived, np.log1p(interest), timing)
            chance[draw] += (paid - deferred[draw, wait]) @ weights
    columns = {"value": ("draw", value), "with_chance": ("draw", value + chance)}
    return xr.Dataset(columns, {"draw": projection.trajectories["draw"].to_numpy()})


def _paid(lived: np.ndarray, force: float, timing: str) -> np.ndarray:
    """The value of 1 a year to those who live so long, at this force of interest."""
    if timing == "continuous":
        return lived * exprel(-force * lived)
    payments = np.floor(lived) + 1
    return payments * exprel(-force * payments) / exprel(-force) - (timing == "immediate")


def quantile_tables(projection: Projection, quantiles: Sequence[float]) -> dict[str, pd.DataFrame]:
    """Of q and of its yearly improvement, with a row for each age and a column a year."""
    if not len(quantiles) or not all(0 < each < 1 for each in quantiles):
        raise InputError(f"Quantiles lie between 0 and 1, such as 0.995, not {listing(quantiles)}.")
    trajectories, rows = annual_e0(projection)._with_rates(), []
    for piece in quantity_pieces(trajectories, "q"):
        found = (
            piece.isel(draw=[0] * len(quantiles)).rename(draw="quantile").reset_coords(drop=True)
        )
        found.data = np.moveaxis(quantiles_of(piece.to_numpy(), 2, quantiles), -1, 2)
        rows.append(found.assign_coords(quantile=list(quantiles)).to_series())
    q = pd.concat(rows).unstack("year").rename_axis(columns=None)
    improvement = (1 - q / q.shift(axis=1)).iloc[:, 1:]
    return {"q": q.reset_index(), "improvement": improvement.reset_index()}
