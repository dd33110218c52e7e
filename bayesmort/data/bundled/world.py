"""The coarse estimates that ship with the package, for 187 countries. See README.md here."""

import numpy as np
import xarray as xr

from bayesmort.data.bundled import FOLDER
from bayesmort.data.calendar import MID_YEAR, PERIOD, line_weights, middles, span_means
from bayesmort.data.examples import example_data
from bayesmort.data.labels import OPEN
from bayesmort.notes import Code, Note

PATH = FOLDER / "world_estimates.nc"
NOTE = Note(
    "These figures are COARSE. They rest on the UN's population and death rates for every tenth "
    "year only (WPP 2024; the last is 2020, a year of COVID-19), on its fertility of WPP 2022, and "
    "on migration as a residual. For better ones, download a whole revision of World Population "
    "Prospects and name its folder: bayesmort world FOLDER.",
    Code.COARSE,
)


def bundled_parts() -> dict[str, xr.Dataset]:
    """As those of a `WPP`."""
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
    return {
        "population": xr.Dataset(
            {"count": stored["count"].rename(decade="year")}, attrs={"date": MID_YEAR}
        ),
        "fertility": _annual_tfr(stored["tfr"]).to_dataset(name="tfr"),
        "asfr": xr.Dataset({"asfr": _by_age(stored["asfr"], "mother_age", 5.0)}),
        "mortality": xr.Dataset({"rate": rate, "deaths": rate * np.nan, "exposure": rate * np.nan}),
        "migration": xr.Dataset({"count": stored["migrants"], "rate": stored["migration_rate"]}),
        "sex_ratio": stored[["sex_ratio"]],
    }


def _annual_tfr(periods: xr.DataArray) -> xr.DataArray:
    """The bundled yearly TFR, revised by the factor that its five-year periods were."""
    annual = example_data("world_tfr")["tfr"].swap_dims(population="code")
    annual = annual.sel(code=periods["code"].to_numpy()).drop_vars("population")
    annual = annual.rename(code="population").assign_coords(periods["population"].coords)
    labels, years = periods["year"].to_numpy(), annual["year"].to_numpy()
    starts = middles(labels, PERIOD) - PERIOD / 2
    factor = periods.to_numpy() / span_means(annual.to_numpy(), years, starts, PERIOD)
    return annual * (factor @ line_weights(middles(years, 1), middles(labels, PERIOD)).T)


def share_of_the_world(codes: np.ndarray) -> float:
    """That of these countries, by the bundled counts of 2020."""
    with xr.open_dataset(PATH, engine="h5netcdf") as stored:
        people = stored["count"].isel(decade=-1).sum(["sex", "age"]).to_numpy()
        return people[np.isin(stored["code"], codes)].sum() / people.sum()


def _by_age(values: xr.DataArray, dim: str, last_width: float) -> xr.DataArray:
    widths = np.append(np.diff(values[dim]), last_width)
    return values.rename({dim: "age"}).assign_coords(age_width=("age", widths))
