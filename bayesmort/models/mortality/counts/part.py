"""A count model's fit to one population and sex: its futures, residuals and checks."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.demography.graduation import AGES, OPEN_AGE, extend_logistically, standard_log_rate
from bayesmort.demography.life_table import close_at
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Terms, flat_draws
from bayesmort.inference.settings import Run
from bayesmort.models.dynamics.predictive_checks import as_table, side_by_side
from bayesmort.models.mortality.base import rate_trajectories
from bayesmort.models.mortality.counts.cells import Law
from bayesmort.models.mortality.counts.structure import Structure

# From here a logistic curve can close the life table; a range that ends sooner has none.
CLOSABLE_AGE = 84
_REPLICATES = 200


def _size(p: Mapping[str, Any]) -> Any:
    return p["overdispersion"][..., None, None] ** -2 if "overdispersion" in p else None


def count_model(terms: Terms, structure: Structure, law: Law, accelerated: bool = False) -> Any:
    from bayesmort.inference.sampler import pm

    with pm.Model() as model:
        p = terms.declare()
        law.observe(structure.predictor(structure.declare(p)), _size(p), accelerated)
    return model


@dataclass(kw_only=True)
class CountPart(Part):
    terms: Terms
    structure: Structure
    law: Law
    last: int
    shape: np.ndarray | None

    def plan(self) -> list[Run]:
        def label(arrays: dict[str, np.ndarray]) -> xr.Dataset:
            return self.terms.label(arrays).merge(self.structure.label(arrays))

        build, start = (
            partial(count_model, self.terms, self.structure, self.law),
            self.structure.start(),
        )
        fast = partial(build, accelerated=True)
        return [Run("counts", self._series, build, label, start, whiten=True, accelerated=fast)]

    def _mean(self, p: Mapping[str, np.ndarray]) -> np.ndarray:
        return self.law.mean(self.structure.predictor(p))

    def observed(self) -> xr.Dataset:
        return self.law.cells.labelled(self.law.cells.deaths)

    def log_likelihood(self, p: Mapping[str, np.ndarray]) -> xr.Dataset:
        cells = self.law.cells
        return cells.labelled(self.law.log_density(cells.deaths, self._mean(p), _size(p)))

    def replicated(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        return self.law.cells.labelled(self.law.drawn(self._mean(p), rng, _size(p)))

    def _check(self, rng: np.random.Generator) -> xr.Dataset:
        """Each draw's residuals, of the observed deaths and of those that it might have made."""
        draws, law = flat_draws(self.posterior), self.law
        rows = rng.integers(len(draws["drift"]), size=_REPLICATES)
        p = {name: values[rows] for name, values in draws.items()}
        mean, width = self._mean(p), int(np.median(np.diff(law.cells.ages)))
        seen, drawn = (
            _features(law.residuals(deaths, mean, _size(p)), width)
            for deaths in (law.cells.deaths, law.drawn(mean, rng, _size(p)))
        )
        coords = {dim: self.history[dim].to_numpy() for dim in ("population", "sex")}
        return side_by_side(seen, drawn, coords | {"index": ["residuals"]})

    def predictive_check(self, prior: bool, rng: np.random.Generator) -> pd.DataFrame:
        if prior:
            raise InputError("A count model's age effects have priors too wide to check.")
        return as_table(self._check(rng))

    def details(self) -> xr.Dataset:
        p = {name: values.mean(axis=0) for name, values in flat_draws(self.posterior).items()}
        cells, check = self.law.cells, self._check(np.random.default_rng(0))
        found = cells.labelled(
            self.law.residuals(cells.deaths, self._mean(p), _size(p)), "residual"
        )
        return check.merge(found.expand_dims({d: check[d].data for d in ("population", "sex")}))

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        p = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        cells = self.law.cells
        future = self.structure.future(p, rng, ahead := years[-1] - cells.years[-1])
        predictor = self.structure.predictor(p | future, ahead)[:, -len(years) :]
        trend = self._single_ages(self.law.log_rate(predictor))
        first, fitted = int(cells.ages[0]), trend.shape[-1]
        if self.last >= CLOSABLE_AGE:
            trend = close_at(extend_logistically(trend, len(AGES) - first), OPEN_AGE - first)
        if (size := _size(p)) is not None:
            trend[..., :fitted] += np.log(rng.gamma(size, 1 / size, trend[..., :fitted].shape))
        # A year's `c` is that of the cohort that then reaches the first age.
        named = {name: values[None, None, :, -len(years) :] for name, values in future.items()}
        return rate_trajectories(trend[None, None], self.history, years, first, **named)

    def _single_ages(self, log_rate: np.ndarray) -> np.ndarray:
        cells = self.law.cells
        ages = np.arange(cells.ages[0], min(self.last, cells.ages[-1] + 9) + 1)
        if len(ages) == len(cells.ages):
            return log_rate
        shape = standard_log_rate(AGES) if self.shape is None else self.shape
        spread = np.array([np.interp(ages, cells.middle, row) for row in np.eye(len(cells.ages))])
        # A group's rate is its mean, which for ages 0-4 is far above the rate at the middle age.
        groups = np.split(np.exp(shape[ages]), cells.ages[1:] - cells.ages[0])
        usual = np.log([group.mean() for group in groups])
        usual = np.where(cells.ages < 5, usual, np.interp(cells.middle, AGES, shape))
        return shape[ages] + (log_rate - usual) @ spread


def _features(r: np.ndarray, width: int) -> dict[str, np.ndarray]:
    """Of residuals (draw, year, age group), each as (1, 1, draw, 1)."""
    square = np.nanmean(r**2, axis=(1, 2))
    pairs = {
        "years": (r[:, 1:], r[:, :-1]),
        "ages": (r[..., 1:], r[..., :-1]),
        "a cohort": (r[:, width:, 1:], r[:, :-width, :-1]),
    }
    found = {"mean square": square}
    for name, (one, other) in pairs.items():
        products = one * other
        mean = np.nansum(products, axis=(1, 2)) / np.maximum(np.isfinite(products[0]).sum(), 1)
        found[f"correlation along {name}"] = mean / square
    return {name: values[None, None, :, None] for name, values in found.items()}
