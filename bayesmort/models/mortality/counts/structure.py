"""A count model's predictor: a(x) + Σ b(x) k(t) + c(t − x), with any of its terms left out."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.priors import Normal
from bayesmort.models.mortality.counts.cells import Cells
from bayesmort.models.mortality.counts.effects import (
    INDICES,
    Cohorts,
    Parameters,
    Periods,
    age_loading,
)

_DIMS = {"a": "age", "b": "age", "c": "cohort"} | {index.name: "year" for index in INDICES}


@dataclass(frozen=True)
class Form:
    """`indices` load on age as a level, a slope (times `slope_sign`) and a curvature.

    With `free_loading` the one index has an estimated b(x) instead. `cohort_degree` is that of the
    trend that the cohort effects lack, or None if there are none.
    """

    indices: int = 1
    age_effect: bool = True
    free_loading: bool = False
    cohort_degree: int | None = None
    logit: bool = False
    slope_sign: int = 1

    @property
    def index_names(self) -> list[str]:
        return [index.name for index in INDICES[: self.indices]]


@dataclass(frozen=True)
class Structure:
    """`crude` is the predictor as each cell alone gives it."""

    form: Form
    cells: Cells
    crude: np.ndarray

    @property
    def loadings(self) -> np.ndarray:
        x = self.cells.middle - self.cells.middle.mean()
        return np.array([x**0, self.form.slope_sign * x, x**2 - x.var()])[: self.form.indices]

    @cached_property
    def _periods(self) -> Periods:
        walks = np.array([self.rough[name] for name in self.form.index_names]) / self._scale
        return Periods(self.cells, self.loadings, walks, not self.form.age_effect)

    @cached_property
    def _cohorts(self) -> Cohorts | None:
        if (degree := self.form.cohort_degree) is None:
            return None
        return Cohorts(self.cells, degree, self.crude - self.predictor(self.rough))

    @property
    def _scale(self) -> int:
        """Of k, over the change of the mean predictor."""
        return len(self.cells.ages) if self.form.free_loading else 1

    @property
    def _labels(self) -> dict[str, np.ndarray]:
        return {"age": self.cells.ages, "year": self.cells.years, "cohort": self.cells.born}

    def _effects(self, p: Parameters, arrays: Parameters | None) -> dict[str, Any]:
        found = {name: self._scale * k for name, k in self._periods.walks(p, arrays).items()}
        if self.form.free_loading:
            found["b"] = age_loading(len(self.cells.ages), arrays)
        return found | ({"c": self._cohorts.effects(p, arrays)} if self._cohorts else {})

    def declare(self, p: Parameters) -> dict[str, Any]:
        """Add the effects to the current PyMC model."""
        from bayesmort.inference.sampler import named, random_variable

        found = {
            name: named(name, values, {_DIMS[name]: self._labels[_DIMS[name]]})
            for name, values in self._effects(p, None).items()
        }
        if self.form.age_effect:  # a wide prior, which only matters for an age without deaths
            found["a"] = random_variable("a", Normal(-5, 5), {"age": self.cells.ages})
        return found

    def label(self, arrays: Parameters) -> xr.Dataset:
        found = {"a": arrays["a"]} if self.form.age_effect else {}
        found |= self._effects(arrays, arrays)
        return xr.Dataset(
            {name: (("chain", "draw", _DIMS[name]), values) for name, values in found.items()},
            {_DIMS[name]: self._labels[_DIMS[name]] for name in found},
        )

    def predictor(self, p: Parameters, ahead: int = 0) -> Any:
        """(..., year, age): of the past or, from `future`'s effects, of the years `ahead`."""
        loadings = [p["b"][..., None, :]] if self.form.free_loading else self.loadings
        pairs = zip(self.form.index_names, loadings, strict=True)
        total = sum(p[name][..., None] * loading for name, loading in pairs)
        if self.form.age_effect:
            total = total + p["a"][..., None, :]
        return total + p["c"][..., self.cells.cohorts(ahead)[-ahead:]] if "c" in p else total

    @cached_property
    def rough(self) -> dict[str, np.ndarray]:
        """Effects by least squares, with no cohort effects as yet."""
        a, weight = self.crude.mean(axis=0), self.cells.expected.mean(axis=0) ** 0.5
        moved = weight * (self.crude - a * self.form.age_effect)
        k = self._scale * np.linalg.lstsq((weight * self.loadings).T, moved.T)[0]
        found = dict(zip(self.form.index_names, k, strict=True))
        found |= {"a": a} if self.form.age_effect else {}
        found |= {"b": np.full(len(a), 1 / len(a))} if self.form.free_loading else {}
        has_cohorts = self.form.cohort_degree is not None
        return found | ({"c": np.zeros(len(self.cells.born))} if has_cohorts else {})

    def start(self) -> dict[str, np.ndarray]:
        found = self._periods.start() | ({"a": self.rough["a"]} if self.form.age_effect else {})
        return found | (self._cohorts.start() if self._cohorts else {})

    def future(self, p: Parameters, rng: np.random.Generator, ahead: int) -> dict[str, np.ndarray]:
        """The indices (draw, year ahead), and any effects of past and later cohorts."""
        period_rng, cohort_rng = rng.spawn(2) if self._cohorts else (rng, rng)
        changes = self._periods.future(p, period_rng, ahead)
        found = {name: p[name][:, -1:] + self._scale * each for name, each in changes.items()}
        return found | ({"c": self._cohorts.future(p, cohort_rng, ahead)} if self._cohorts else {})
