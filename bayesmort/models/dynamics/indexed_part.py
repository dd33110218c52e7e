"""A fitted part whose first run is the joint dynamics of some indices."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.inference.fitted_part import Part
from bayesmort.models.dynamics.joint_indices import IndexModel
from bayesmort.models.dynamics.pointwise import by_year, yearly_changes
from bayesmort.models.dynamics.predictive_checks import as_table, index_check


@dataclass(kw_only=True)
class IndexedPart(Part):
    indices: IndexModel

    def details(self) -> xr.Dataset:
        return index_check(self.indices, self.runs[0].posterior, np.random.default_rng(0))

    def predictive_check(self, prior: bool, rng: np.random.Generator) -> pd.DataFrame:
        return as_table(index_check(self.indices, None if prior else self.runs[0].posterior, rng))

    def _yearly_terms(self, p: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        return self.indices.log_likelihoods(p)

    def log_likelihood(self, p: Mapping[str, np.ndarray]) -> xr.Dataset:
        total = by_year(self._yearly_terms(p), self.indices.observations[0], self.indices.years)
        return total.to_dataset(name="indices")

    def observed(self) -> xr.Dataset:
        return self._changes(self.indices.values)

    def replicated(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        return self._changes(self.indices.replicate(p, rng))

    def _changes(self, values: np.ndarray) -> xr.Dataset:
        model = self.indices
        labels = {"population": [*model.populations], "sex": [*model.sexes], "year": model.years}
        return yearly_changes(values, [index.name for index in model.indices], labels)
