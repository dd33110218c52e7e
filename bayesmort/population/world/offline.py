"""The coarse estimates that ship with the package, for 187 countries. See data/bundled."""

import numpy as np
import xarray as xr

from bayesmort.data.bundled import FOLDER
from bayesmort.data.labels import OPEN
from bayesmort.population.world.estimates import Estimates

PATH = FOLDER / "world_estimates.nc"
_NOTE = (
    "These figures are COARSE. They rest on the UN's population and death rates for every tenth "
    "year only (WPP 2024; the last is 2020, a year of COVID-19), on its fertility of WPP 2022, and "
    "on migration as a residual. For better ones, download a whole revision of World Population "
    "Prospects and name its folder: bayesmort world FOLDER."
)


def bundled_estimates() -> Estimates:
    stored = xr.load_dataset(PATH, engine="h5netcdf").astype(float).drop_encoding()
    stored = stored.assign_coords(
        {d: stored[d].to_numpy().astype(str) for d in ("population", "sex")}
    )
    log_rate = (
        xr.apply_ufunc(np.log, stored["death_rate"])
        .interp(decade=stored["year"])
        .drop_vars("decade")
    )
    rate = _by_age(np.exp(log_rate), "life_table_age", OPEN)
    parts = {
        "population": xr.Dataset(
            {"count": stored["count"].rename(decade="year")}, attrs={"date": "mid-year"}
        ),
        "fertility": stored[["tfr"]],
        "asfr": xr.Dataset({"asfr": _by_age(stored["asfr"], "mother_age", 5.0)}),
        "mortality": xr.Dataset({"rate": rate, "deaths": rate * np.nan, "exposure": rate * np.nan}),
        "migration": xr.Dataset({"count": stored["migrants"], "rate": stored["migration_rate"]}),
        "sex_ratio": stored[["sex_ratio"]],
    }
    return Estimates(parts, "the bundled estimates", (_NOTE,), shipped=True)


def _by_age(values: xr.DataArray, dim: str, last_width: float) -> xr.DataArray:
    widths = np.append(np.diff(values[dim]), last_width)
    return values.rename({dim: "age"}).assign_coords(age_width=("age", widths))
