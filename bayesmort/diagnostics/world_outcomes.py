"""The scores of a projection of the world, for countries, regions and their sum."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.countries import WORLD_CODE
from bayesmort.diagnostics.outcomes import scored_rows
from bayesmort.projection import Projection


def _logs(data: xr.Dataset) -> dict[str, xr.DataArray]:
    data = data.sel(sex="total")
    total = data["total"].astype(float)
    working = total / (1 + data["total_dependency"])
    people = {
        "log_total": total,
        "log_0_14": working * data["young_dependency"],
        "log_15_64": working,
        "log_65_plus": working * data["old_age_dependency"],
    }
    return {name: xr.apply_ufunc(np.log, values) for name, values in people.items()}


def score_world(world: Projection, outcomes: xr.Dataset, rebased: bool) -> Iterator[pd.DataFrame]:
    """Places are matched by their codes, since revisions rename them."""
    _, own, theirs = np.intersect1d(world.history["code"], outcomes["code"], return_indices=True)
    years = world.trajectories["year"].to_numpy()
    forecasts = _logs(world.trajectories.isel(population=own))
    observed = _logs(outcomes.isel(population=theirs).reindex(year=years))
    names, codes = np.array(world.populations)[own], world.history["code"][own]
    summed = world.history["tfr"][own].isnull().all("year").to_numpy()
    suffixes = np.where(codes == WORLD_CODE, " (world)", np.where(summed, " (regions)", ""))
    for quantity, forecast in forecasts.items():
        draws, outcome = forecast.transpose("draw", ...).to_numpy(), observed[quantity].to_numpy()
        versions: dict[str, Any] = {quantity: outcome}
        if rebased:
            start = _logs(world.history.isel(population=own).sel(year=years[:1]))[quantity]
            versions[f"{quantity} rebased"] = outcome + start.to_numpy() - outcome[:, :1]
        for name, values in versions.items():
            labels = {
                "quantity": np.char.add(name, suffixes)[:, None],
                "population": names[:, None],
            }
            labels |= {"sex": "total", "year": years[1:], "age": np.nan, "group": ""}  # type: ignore[dict-item]
            yield scored_rows(draws[..., 1:], values[:, 1:], labels)


def last_year_notes(table: pd.DataFrame, origin: int) -> list[str]:
    year = table["year"].max()
    last = table[
        (table["year"] == year) & table["quantity"].isin(["log_total", "log_total rebased"])
    ]
    return [
        f"From {origin}, {name} of {len(rows)} countries in {year}: median error "
        f"{rows['mae'].median():.1%}, coverage {rows['coverage80'].mean():.2f} and "
        f"{rows['coverage95'].mean():.2f}."
        for name, rows in last.groupby("quantity")
    ]
