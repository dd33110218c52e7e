"""Models that reduce one series of rates to a few indices, which the shared dynamics project."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd
import xarray as xr

from bayesmort.demography.graduation import graduate
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import flat_draws
from bayesmort.inference.settings import Sampler
from bayesmort.models.dynamics.index_laws import Dynamics, Index, RandomWalk, Regression
from bayesmort.models.dynamics.joint_indices import IndexModel
from bayesmort.models.dynamics.predictive_checks import as_table, index_check
from bayesmort.models.mortality.base import MortalityModel, rate_trajectories


@dataclass(frozen=True)
class Past:
    """The usable years of one population and sex. `log_rate` is graduated, on ages 0 to 150."""

    years: np.ndarray
    sex: str
    deaths: np.ndarray
    exposure: np.ndarray
    log_rate: np.ndarray


@dataclass(frozen=True)
class Reduction:
    """`values` (year, index), and the way back to rates.

    `to_rates` takes paths (draw, year, index) for every year after the last usable one, and gives
    log rates (draw, year, age) from `first_age` to the open group 110+.
    """

    values: np.ndarray
    to_rates: Callable[[np.ndarray], np.ndarray]
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class IndexedModel(MortalityModel):
    """Each population and sex is fitted alone. `k` gives the dynamics of the main index."""

    first_age: ClassVar[int] = 0
    k: Dynamics = RandomWalk(transitory=False)
    sampler: Sampler = Sampler(draws=750, tune=300, target_accept=0.9)

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.k, Dynamics) or isinstance(self.k, Regression):
            raise InputError("k must be RandomWalk(), LocalTrend(), AR1() or Curve().")

    def _indices(self) -> list[Index]:
        raise NotImplementedError

    def _dynamics(self) -> list[Dynamics]:
        return [self.k] * len(self._indices())

    def _reduce(self, past: Past) -> Reduction:
        raise NotImplementedError

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        nothing = np.empty(0)
        return IndexModel(
            self._indices(), self._dynamics(), [""], ["total"], nothing, nothing, nothing
        ).terms.describe()

    def _fit_part(self, data: xr.Dataset, seed: int) -> Part:
        counts, history = self._counts(data, (self.first_age, 74))
        ((at, deaths, exposure),) = counts.each_series()
        used = counts.usable[at]
        reduction = self._reduce(
            Past(counts.years[used], counts.sexes[0], deaths, exposure, graduate(deaths, exposure))
        )
        indices = self._indices()
        values = np.full((1, 1, len(used), len(indices)), np.nan)
        values[0, 0, used] = reduction.values
        for i, index in enumerate(indices):
            history[index.name] = counts.labelled(values[..., i], year=counts.years)
        # The series ends at its last usable year, so that later ones are projected through.
        end = np.flatnonzero(used)[-1] + 1
        values = values[:, :, :end]
        noise = np.zeros((*values.shape, len(indices)))
        model = IndexModel(
            indices,
            self._dynamics(),
            counts.populations,
            counts.sexes,
            counts.years[:end],
            values,
            noise,
        )

        from bayesmort.inference.sampler import sample

        run = sample(
            model.pymc_model(), self.sampler, seed, model.terms.label, what=counts.name(at)
        )
        notes = counts.notes + reduction.notes
        return _IndexedPart(
            history=history,
            runs=[run],
            notes=notes,
            model=model,
            reduction=reduction,
            first_age=self.first_age,
        )


@dataclass(kw_only=True)
class _IndexedPart(Part):
    model: IndexModel
    reduction: Reduction
    first_age: int

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        parameters = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        lasting, passing = self.model.simulate(parameters, rng, years[-1] - self.model.years[-1])
        paths = (lasting[..., 1:, :] + passing)[0, 0]
        log_rate = self.reduction.to_rates(paths)[None, None, :, -len(years) :]
        named = {
            index.name: paths[None, None, :, -len(years) :, i]
            for i, index in enumerate(self.model.indices)
        }
        return rate_trajectories(log_rate, self.history, years, self.first_age, **named)

    def details(self) -> xr.Dataset:
        return index_check(self.model, self.posterior, np.random.default_rng(0))

    def predictive_check(self, prior: bool, rng: np.random.Generator) -> pd.DataFrame:
        return as_table(index_check(self.model, None if prior else self.posterior, rng))
