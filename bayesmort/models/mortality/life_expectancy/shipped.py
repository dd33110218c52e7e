"""The worlds of life expectancy that ship, and the age patterns that they lend."""

import numpy as np
import xarray as xr

from bayesmort.demography.observed_curves import FIELD, Observed
from bayesmort.models.hierarchy.shipping import Shipped

SHIPPED = {
    "default": Shipped("e0_default", (1975, 1980, 1990, 2000, 2010, 2020)),
    "un": Shipped("e0_un", (2020,)),
}


def patterns_of(source: Observed) -> xr.Dataset:
    """What rates by age are made from, for life expectancies that another model projects."""
    e0 = source.history["e0"]
    years = e0["year"].to_numpy()
    own = source.last_curves(e0.notnull().all("sex").to_numpy())
    own["last_e0_year"] = "population", np.full(len(e0), years[-1])
    return own.merge(SHIPPED["default"].for_years(years).details[list(FIELD)])
