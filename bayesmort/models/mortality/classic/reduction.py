"""Models that reduce one series of rates to a few indices, which the shared dynamics project."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import xarray as xr

from bayesmort.demography.graduation import graduate
from bayesmort.errors import InputError
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import flat_draws
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.dynamics.index_laws import Dynamics, Index, RandomWalk, Regression
from bayesmort.models.dynamics.index_terms import index_terms
from bayesmort.models.dynamics.indexed_part import IndexedPart
from bayesmort.models.dynamics.joint_indices import IndexModel
from bayesmort.models.mortality.base import MortalityModel, rate_trajectories

# Twice the real yearly movement of a rich country's mortality.
_MOST_CHANCE = 0.035


@dataclass(frozen=True)
class Past:
    """The usable years of one population and sex. `log_rate` is graduated, on ages 0 to 150."""

    years: np.ndarray
    sex: str
    deaths: np.ndarray
    exposure: np.ndarray
    log_rate: np.ndarray

    def chance_variation(self, first_age: int) -> float:
        """The Poisson deviation of a year's mean log rate, by drawing all the deaths again."""
        expected = self.exposure * np.exp(self.log_rate[:, : self.deaths.shape[1]])
        again = graduate(np.random.default_rng(0).poisson(expected) * 1.0, self.exposure)
        return float((again - self.log_rate)[:, first_age:100].mean(axis=1).std())


@dataclass(frozen=True)
class Reduction:
    """`values` (year, index), and the way back to rates.

    `to_rates` takes paths (draw, year, index) for every year after the last usable one, and gives
    log rates (draw, year, age) from `first_age` to the open group 110+. `by_age` holds the
    age effects to show in the history.
    """

    values: np.ndarray
    to_rates: Callable[[np.ndarray], np.ndarray]
    notes: list[str] = field(default_factory=list)
    by_age: Mapping[str, np.ndarray] = field(default_factory=dict)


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
        return index_terms(self._indices(), self._dynamics()).describe()

    def _part(self, data: xr.Dataset) -> Part:
        counts, history = self._counts(data, (self.first_age, 74))
        ((at, deaths, exposure),) = counts.each_series()
        used = counts.usable[at]
        past = Past(
            counts.years[used], counts.sexes[0], deaths, exposure, graduate(deaths, exposure)
        )
        reduction = self._reduce(past)
        indices = self._indices()
        values = np.full((1, 1, len(used), len(indices)), np.nan)
        values[0, 0, used] = reduction.values
        for i, index in enumerate(indices):
            history[index.name] = counts.labelled(values[..., i], year=counts.years)
        for name, effect in reduction.by_age.items():
            history[name] = ("population", "sex", "age"), effect[None, None]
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
            accelerate=self.sampler.accelerate,
        )
        notes = counts.notes + reduction.notes
        if (chance := past.chance_variation(self.first_age)) > _MOST_CHANCE:
            notes.append(
                f"TOO FEW DEATHS for this model ({counts.name(at)}): chance alone moves the level "
                f"of its rates by {chance:.0%} a year. The model takes that for real change, so "
                "its intervals are far too wide. Use tvf or poisson-lc, which allow for chance."
            )
        return _ReducedPart(
            history=history,
            what=counts.name(at),
            notes=notes,
            indices=model,
            reduction=reduction,
            first_age=self.first_age,
        )


@dataclass(kw_only=True)
class _ReducedPart(IndexedPart):
    what: str
    reduction: Reduction
    first_age: int

    def plan(self) -> list[Run]:
        return [self.indices.run("indices", self.what)]

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        parameters = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        lasting, passing = self.indices.simulate(
            parameters, rng, years[-1] - self.indices.years[-1]
        )
        paths = (lasting[..., 1:, :] + passing)[0, 0]
        log_rate = self.reduction.to_rates(paths)[None, None, :, -len(years) :]
        named = {
            index.name: paths[None, None, :, -len(years) :, i]
            for i, index in enumerate(self.indices.indices)
        }
        return rate_trajectories(log_rate, self.history, years, self.first_age, **named)
