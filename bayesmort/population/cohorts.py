"""One population's cohorts, carried forward through every draw of its components."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.demography.cohort_component import Components, age_structure, project_cohorts
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.population.assumptions import Assumptions
from bayesmort.population.migration import RATE, by_sex_and_age
from bayesmort.population.stepping import project_by_rates
from bayesmort.storage.netcdf import BLOCK

SOURCES = ("fertility", "mortality", "migration")


def with_total(values: np.ndarray) -> np.ndarray:
    return (
        values if len(values) == 1 else np.concatenate([values, values.sum(axis=0, keepdims=True)])
    )


@dataclass(frozen=True)
class Cohorts:
    """`base` is (sex, age), and `years` run from the base year to the last that is counted."""

    name: str
    sexes: list[str]
    years: np.ndarray
    base: np.ndarray
    birth_shares: np.ndarray
    assumed: Assumptions

    def _components(self, draws: int) -> Iterator[Components]:
        for first in range(0, draws, BLOCK):
            rows = np.arange(first, min(first + BLOCK, draws))
            fertility = (
                self.assumed.tfr[rows % len(self.assumed.tfr), :, None] * self.assumed.patterns
            )
            moves = self.assumed.migration
            yield Components(
                self.assumed.survival.ratios(rows),
                fertility,
                moves.to_numpy()[None, rows % len(moves)]
                if moves.name == RATE
                else by_sex_and_age(moves, self.sexes, rows),
            )

    def _projected(self, components: Components) -> dict[str, np.ndarray]:
        project = project_by_rates if self.assumed.migration.name == RATE else project_cohorts
        return project(self.base, components, self.birth_shares)

    def blocks(self, draws: int, update: Any) -> Iterator[xr.Dataset]:
        dims = ("population", "sex", "draw", "year", "age")
        for number, components in enumerate(self._components(draws)):
            flows = self._projected(components)
            count = with_total(flows.pop("count")[:, :, : len(self.years)])
            found = age_structure(count) | {"count": count.astype(np.float32)}
            for key, flow in flows.items():
                padding = ((0, 0), (0, 0), (0, len(self.years) - flow.shape[-1]))
                found[key] = np.pad(with_total(flow), padding, constant_values=np.nan)
            coords = {
                "population": [self.name],
                "sex": ["female", "male", "total"][: len(count)],
                "year": self.years,
            }
            variables = {
                key: (dims[: values.ndim + 1], values[None]) for key, values in found.items()
            }
            yield xr.Dataset(variables, coords | {"age": np.arange(OPEN_AGE + 1)})
            update((number + 1) * BLOCK)

    def variance_shares(self, draws: int) -> xr.Dataset:
        """Shares of the total's variance: one source varies, and the others stay at their mean."""
        squares = np.zeros((len(SOURCES), len(self.years)))
        for varied in self._components(draws):
            held = Components(
                varied.survival.mean(axis=1, keepdims=True),
                varied.fertility.mean(axis=0, keepdims=True),
                varied.migration.mean(axis=1, keepdims=True),
            )
            for row, part in zip(squares, ("fertility", "survival", "migration"), strict=True):
                alone = replace(held, **{part: getattr(varied, part)})
                total = self._projected(alone)["count"].sum(axis=(0, 3))
                row += (total - total[0]).var(axis=0)[: len(self.years)] * len(total)
        shares = squares / np.where(squares.sum(axis=0) > 0, squares.sum(axis=0), np.nan)
        return xr.Dataset(
            {"variance_share": (("source", "year"), shares)},
            {"source": list(SOURCES), "year": self.years},
        )
