"""The bundled figures as datasets."""

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.data.bundled import FOLDER
from bayesmort.data.calendar import DATES, MID_YEAR, PERIOD, TO_LABEL, span_means
from bayesmort.data.fertility import read_asfr, read_fertility
from bayesmort.data.population import read_population
from bayesmort.errors import unknown_name


def example_data(name: str) -> xr.Dataset:
    """Published figures that need no download.

    - `japan_indices`: k, S, g, a and b for Japanese women, 1970-2010 (Ishii 2014).
    - `world_tfr`, `world_tfr5`: annual and five-year TFR of every country (UN, WPP 2022).
    - `japan_asfr`, `japan_population`: fertility by age in 2021 and population in 2020 (UN).

    Parameters
    ----------
    name : str
        One of those above.

    Examples
    --------
    >>> import bayesmort as bm
    >>> float(bm.example_data("japan_indices")["k"].sel(year=1970).item())
    39.00959
    """
    loaders = {
        "japan_indices": _japan_indices,
        "world_tfr": lambda: read_fertility(FOLDER / "world_tfr.csv"),
        "world_tfr5": _world_five_year,
        "japan_asfr": lambda: read_asfr(FOLDER / "japan_asfr.csv"),
        "japan_population": lambda: read_population(FOLDER / "japan_population.csv"),
    }
    if name not in loaders:
        raise unknown_name("example", name, loaders)
    return loaders[name]()


def _japan_indices() -> xr.Dataset:
    indices = pd.read_csv(FOLDER / "ishii2014_indices.csv", index_col="year").to_xarray()
    baseline = pd.read_csv(FOLDER / "ishii2014_baseline.csv", index_col="age").to_xarray()
    data = xr.merge([indices, baseline[["a", "b"]]])
    data.attrs["notes"] = "The indices and baseline are those printed in Ishii (2014)."
    return data.expand_dims(population=["Japan"], sex=["female"])


def _world_five_year() -> xr.Dataset:
    annual = read_fertility(FOLDER / "world_tfr.csv")
    starts, years = np.arange(1950, 2020, PERIOD), annual["year"].to_numpy()
    tfr = span_means(annual["tfr"].to_numpy(), years, starts + DATES[MID_YEAR], PERIOD)
    return annual.sel(year=starts + TO_LABEL).copy(data={"tfr": tfr}).drop_attrs()
