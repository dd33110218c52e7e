"""The naive forecast that a fertility model has to beat."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort.data.fertility import check_fertility, last_observed
from bayesmort.data.grid import notes_of
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.model import Model


@dataclass(frozen=True, kw_only=True)
class NoChange(Model):
    """Each population keeps its last observed TFR. It has one trajectory and no intervals.

    Parameters
    ----------
    sampler : Sampler
        Not used, as nothing is sampled.

    Examples
    --------
    >>> import pandas as pd
    >>> import bayesmort as bm
    >>> table = pd.DataFrame({"year": [2013, 2018], "tfr": [1.7, 1.6]})
    >>> f = bm.NoChange().fit(bm.read_fertility(table)).project(2030)
    >>> f.summary("tfr")["median"].round(2).tolist()
    [1.6, 1.6]
    """

    kind: ClassVar[str] = "fertility"

    @property
    def name(self) -> str:
        return "no-change"

    def _prepare(self, data: xr.Dataset) -> tuple[xr.Dataset, list[str]]:
        data = check_fertility(data)
        return data.dropna("population", how="all"), notes_of(data)

    def _part(self, data: xr.Dataset) -> Part:
        return _LastValue(history=data.drop_attrs())


class _LastValue(Part):
    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        tfr = self.history["tfr"]
        last = tfr.isel(year=0, drop=True).copy(data=last_observed(self.history))
        return last.expand_dims({"draw": len(rows), "year": years}, axis=(1, 2)).to_dataset()
