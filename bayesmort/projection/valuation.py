"""The value of a book of annuities, and tables for actuaries' own systems."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import exprel

from bayesmort.data.labels import parse_sex
from bayesmort.data.table import plain_frame
from bayesmort.errors import InputError, listing
from bayesmort.projection.actuarial import annuity, cohort_life_table
from bayesmort.projection.ensemble import Projection
from bayesmort.projection.life_expectancy import annual_e0
from bayesmort.projection.quantities import quantity_pieces
from bayesmort.projection.summary import quantiles as quantiles_of

# Years in the open age group, which nobody outlives.
_BEYOND = 1000


def value_lives(
    projection: Projection,
    lives: pd.DataFrame | str | os.PathLike[str],
    interest: float,
    year: int | None = None,
    timing: str = "due",
    seed: int = 0,
) -> xr.Dataset:
    """The present value of annuities to these `lives`, for each draw of one population.

    `value` is what the book is expected to cost under a draw's mortality. In `with_chance` each
    life also dies at a random time, as in a finite book.

    Parameters
    ----------
    projection : Projection
        A projection of mortality.
    lives : DataFrame or path
        A row for each life: `age`, `sex` and the `amount` a year.
    interest : float
        A yearly fraction, such as 0.03.
    year : int
        The first year. By default, the first that is projected.
    timing : str
        Payments are at the start of each year ("due"), at its end ("immediate") or "continuous".
    seed : int
        For the random times of death.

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
    table, rng = _checked(lives, projection), np.random.default_rng(seed)
    value, realised = np.zeros((2, projection.trajectories.sizes["draw"]))
    for (sex, age), amounts in table.groupby(["sex", "age"])["amount"]:
        one = projection.sel(sex=sex)
        value += amounts.sum() * annuity(one, int(age), interest, year, timing).to_numpy()[0, 0]
        force = cohort_life_table(one, int(age), year)["m"].to_numpy()[0, 0]
        lengths = np.append(np.ones(force.shape[1] - 1), _BEYOND)
        ends, hazards = (np.insert(v.cumsum(-1), 0, 0, -1) for v in (lengths, force * lengths))
        for draw, hazard in enumerate(hazards):
            lived = np.interp(rng.standard_exponential(len(amounts)), hazard, ends)
            realised[draw] += _paid(lived, np.log1p(interest), timing) @ amounts.to_numpy()
    columns = {"value": ("draw", value), "with_chance": ("draw", realised)}
    return xr.Dataset(columns, {"draw": projection.trajectories["draw"].to_numpy()})


def _paid(lived: np.ndarray, force: float, timing: str) -> np.ndarray:
    """The value of 1 a year to those who live so long, at this force of interest."""
    if timing == "continuous":
        return lived * exprel(-force * lived)
    payments = np.floor(lived) + 1
    return payments * exprel(-force * payments) / exprel(-force) - (timing == "immediate")


def _checked(lives: Any, projection: Projection) -> pd.DataFrame:
    table, source = plain_frame(lives), lives if isinstance(lives, str | Path) else "The lives"
    if "sex" not in table and projection.trajectories.sizes.get("sex") == 1:
        table["sex"] = projection.trajectories["sex"].item()
    if lacking := [name for name in ("age", "sex", "amount") if name not in table]:
        raise InputError(f"{source}: no column {listing(lacking)} among {listing(table.columns)}.")
    found = table[["age", "amount"]].apply(pd.to_numeric, errors="coerce")
    found["sex"] = table["sex"].map(lambda text: parse_sex(str(text)))
    faults = {
        "age": ("a whole number of years", found["age"] % 1 != 0),
        "sex": ("female, male or total", found["sex"].isna()),
        "amount": ("a number, at least 0", ~found["amount"].between(0, np.inf, "left")),
    }
    for name, (wanted, bad) in faults.items():
        if bad.any():
            row = int(bad.to_numpy().argmax())
            raise InputError(
                f"{source}: life {row + 1} has the {name} '{table[name].iloc[row]}', not {wanted}."
            )
    if found.empty:
        raise InputError(f"{source}: there is no life to value.")
    return found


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
