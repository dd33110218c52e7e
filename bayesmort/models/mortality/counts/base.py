"""Fully Bayesian models of death counts, in which the age effects are uncertain too."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import numpy as np
import xarray as xr
from scipy.special import betaln, gammaln

from bayesmort.demography.counts import counts_of, observed_history, with_exposures
from bayesmort.demography.graduation import (
    AGES,
    OPEN_AGE,
    extend_logistically,
    graduate,
    standard_log_rate,
)
from bayesmort.demography.life_table import close_at
from bayesmort.errors import InputError, listing, spans, unknown_name
from bayesmort.inference.fitted_part import Part
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Prior, about
from bayesmort.inference.settings import Run, Sampler
from bayesmort.models.mortality.base import LEAST_YEARS, MortalityModel, rate_trajectories
from bayesmort.runtime.limits import whole_number

LIKELIHOODS = ("poisson", "negative_binomial")
# From here a logistic curve can close the life table; a range that ends sooner has none.
_CLOSABLE_AGE = 84


@dataclass(frozen=True)
class Cells:
    """Deaths and exposures (year, age group), zero where missing. `middle` is each group's age."""

    years: np.ndarray
    ages: np.ndarray
    middle: np.ndarray
    deaths: np.ndarray
    exposure: np.ndarray

    def crude_log_rate(self) -> np.ndarray:
        """For starting values: empty and thin cells lean on their age's mean."""
        mean = (self.deaths.sum(axis=0) + 0.5) / self.exposure.sum(axis=0)
        return np.log((self.deaths + 1) / (self.exposure + 1 / mean))


@dataclass(frozen=True, kw_only=True)
class CountModel(MortalityModel):
    """`ages` is the first and last age to fit. "negative_binomial" allows overdispersion.

    Each population and sex is fitted alone. `priors` replaces any prior, by its printed name.
    """

    index_names: ClassVar[tuple[str, ...]] = ("k",)
    ages: Sequence[int] = (0, 100)
    likelihood: Literal["poisson", "negative_binomial"] = "poisson"
    priors: Mapping[str, Prior] = field(default_factory=dict, hash=False)
    sampler: Sampler = Sampler(draws=1000, tune=300)

    def __post_init__(self) -> None:
        super().__post_init__()
        ages = tuple(
            whole_number("An age", age, 0, OPEN_AGE) for age in np.atleast_1d(self.ages).tolist()
        )
        if len(ages) != 2 or ages[0] >= ages[1]:
            raise InputError(
                f"ages must be the first and the last age, such as (55, 89), not {self.ages}."
            )
        object.__setattr__(self, "ages", ages)
        if self.likelihood not in LIKELIHOODS:
            raise unknown_name("likelihood", self.likelihood, LIKELIHOODS)
        self._terms().check_replacements(self.priors)

    def _own_terms(self) -> dict[str, Prior]:
        raise NotImplementedError

    def _log_rate(self, p: dict[str, Any], cells: Cells) -> Any:
        """Inside a PyMC model: the log rates (year, age group)."""
        raise NotImplementedError

    def _start(self, cells: Cells) -> dict[str, np.ndarray]:
        raise NotImplementedError

    def _fitted(self, p: Mapping[str, np.ndarray], cells: Cells) -> np.ndarray:
        """The past's log rates (draw, year, age group)."""
        raise NotImplementedError

    def _effects(self, arrays: Mapping[str, np.ndarray], cells: Cells) -> xr.Dataset:
        """The age and period effects of the posterior."""
        raise NotImplementedError

    def _future(
        self, p: Mapping[str, np.ndarray], cells: Cells, rng: np.random.Generator, ahead: int
    ) -> tuple[np.ndarray, ...]:
        """Log rates (draw, year, age group), and each index (draw, year)."""
        raise NotImplementedError

    def _terms(self) -> Terms:
        priors = self._own_terms()
        if self.likelihood == "negative_binomial":
            priors["overdispersion"] = about(0.04, 1)
        return Terms({name: Term(prior) for name, prior in priors.items()}, {})

    def describe_priors(self, data: xr.Dataset | None = None) -> dict[str, str]:
        return self._terms().with_priors(self.priors).describe()

    def _cells(self, data: xr.Dataset) -> tuple[Cells, list[str]]:
        years = np.arange(data["year"][0].item(), data["year"][-1].item() + 1)
        deaths, exposure, notes = with_exposures(data.reindex(year=years))
        ages, widths = data["age"].to_numpy(), data["age_width"].to_numpy()
        known = (
            np.isfinite(deaths[0, 0]) & (exposure[0, 0] > 0) & ~np.isin(years, self.shocks)[:, None]
        )
        chosen = (ages >= self.ages[0]) & (ages <= self.ages[1]) & known.any(axis=0)
        if chosen.sum() < 3:
            raise InputError(
                f"The data have under three age groups from {self.ages[0]} to {self.ages[1]}: "
                f"{listing(ages[chosen])}."
            )
        if (used := known[:, chosen].any(axis=1)).sum() < LEAST_YEARS:
            raise InputError(
                f"Too few years: {data['population'].item()} has {used.sum()} "
                f"({spans(years[used])}), and at least {LEAST_YEARS} are needed."
            )
        # Years without data at either end are the walk's to fill, not the sampler's.
        span = slice(used.argmax(), len(used) - used[::-1].argmax())
        counts = (np.where(known, x[0, 0], 0)[span, chosen] for x in (deaths, exposure))
        middle = ages + np.minimum((widths - 1) / 2, 5 * (ages < OPEN_AGE))
        return Cells(years[span], ages[chosen], middle[chosen], *counts), notes

    def pymc_model(self, cells: Cells) -> Any:
        from bayesmort.inference.sampler import data, pm, pt

        with pm.Model() as model:
            p = self._terms().with_priors(self.priors).declare()
            log_rate = self._log_rate(p, cells)
            deaths, exposure = data(cells.deaths), data(cells.exposure)
            # As a deviance: the full terms would cancel to few digits. Deaths may be fractional.
            log_ratio = log_rate - data(cells.crude_log_rate())
            mean = exposure * pt.exp(log_rate)
            if self.likelihood == "poisson":
                pm.Potential("counts", (deaths * log_ratio - mean + deaths).sum())
            else:
                size = p["overdispersion"] ** -2
                constant = pt.gammaln(deaths + size) - pt.gammaln(size) - deaths * pt.log(size)
                pm.Potential(
                    "counts",
                    (constant + deaths * log_ratio - (deaths + size) * pt.log1p(mean / size)).sum(),
                )
        return model

    def _part(self, data: xr.Dataset) -> Part:
        cells, notes = self._cells(data)
        widths = data["age_width"].sel(age=cells.ages).to_numpy()
        first, last = int(cells.ages[0]), int(min(cells.ages[-1] + widths[-1] - 1, OPEN_AGE))
        shape, history = None, xr.Dataset(coords=data.drop_dims("age").coords)
        # A history and a single-age shape need old ages to close them with.
        if data["age"][-1] >= 74 and data["age"][0] <= 70:
            counts = counts_of(data, (min(first, 70), 74))
            history = observed_history(counts)
            recent = np.isin(counts.years, cells.years[-5:])
            shape = graduate(
                counts.deaths[0][:, recent].sum(axis=1), counts.exposure[0][:, recent].sum(axis=1)
            )[0]
        if (widths > 1).any():
            notes.append(
                "Age groups were fitted as they are, and their rates spread over single ages."
            )
        if _CLOSABLE_AGE <= last < OPEN_AGE:
            notes.append(f"Rates above age {last} continue each trajectory along a logistic curve.")
        return _CountPart(
            history=history, notes=notes, model=self, cells=cells, last=last, shape=shape
        )

    def _completed(self, part: Any, seed: int) -> Part:
        series = {dim: part.history[dim].to_numpy() for dim in ("population", "sex")}
        for name in self.index_names:
            part.history[name] = part.posterior[name].mean(["chain", "draw"]).expand_dims(series)
        return part


@dataclass(kw_only=True)
class _CountPart(Part):
    model: CountModel
    cells: Cells
    last: int
    shape: np.ndarray | None

    def plan(self) -> list[Run]:
        model, cells = self.model, self.cells

        def label(arrays: dict[str, np.ndarray]) -> xr.Dataset:
            return model._terms().label(arrays).merge(model._effects(arrays, cells))

        what = f"{self.history['population'].item()}, {self.history['sex'].item()}"
        start = model._start(cells)
        return [Run("counts", what, lambda: model.pymc_model(cells), label, start, whiten=True)]

    def _by_cell(self, values: np.ndarray) -> xr.Dataset:
        dims = ("draw", "year", "age")[-values.ndim :]
        deaths = np.where(self.cells.exposure > 0, values, np.nan)
        return xr.Dataset(
            {"deaths": (dims, deaths)}, {"year": self.cells.years, "age": self.cells.ages}
        )

    def _expected(self, p: Mapping[str, np.ndarray]) -> np.ndarray:
        exposure = np.where(self.cells.exposure > 0, self.cells.exposure, 1)
        return exposure * np.exp(self.model._fitted(p, self.cells))

    def observed(self) -> xr.Dataset:
        return self._by_cell(self.cells.deaths)

    def log_likelihood(self, p: Mapping[str, np.ndarray]) -> xr.Dataset:
        """In full, so that models compare. SciPy's would refuse fractional deaths."""
        deaths, mean = self.cells.deaths, self._expected(p)
        if "overdispersion" not in p:
            return self._by_cell(deaths * np.log(mean) - mean - gammaln(deaths + 1))
        size = p["overdispersion"][:, None, None] ** -2
        ways = -betaln(deaths + 1, size) - np.log(deaths + size)
        return self._by_cell(ways - deaths * np.log1p(size / mean) - size * np.log1p(mean / size))

    def replicated(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> xr.Dataset:
        mean = self._expected(p)
        if "overdispersion" in p:
            size = p["overdispersion"][:, None, None] ** -2
            mean = rng.gamma(size, mean / size)
        return self._by_cell(rng.poisson(mean))

    def simulate(self, rows: np.ndarray, rng: np.random.Generator, years: np.ndarray) -> xr.Dataset:
        p = {name: values[rows] for name, values in flat_draws(self.posterior).items()}
        future = self.model._future(p, self.cells, rng, years[-1] - self.cells.years[-1])
        log_rate, *indices = (each[:, -len(years) :] for each in future)
        trend = self._single_ages(log_rate)
        first, fitted = int(self.cells.ages[0]), trend.shape[-1]
        if self.last >= _CLOSABLE_AGE:
            trend = close_at(extend_logistically(trend, len(AGES) - first), OPEN_AGE - first)
        if "overdispersion" in p:
            size = p["overdispersion"][:, None, None] ** -2
            trend[..., :fitted] += np.log(rng.gamma(size, 1 / size, trend[..., :fitted].shape))
        named = {
            name: index[None, None]
            for name, index in zip(self.model.index_names, indices, strict=True)
        }
        return rate_trajectories(trend[None, None], self.history, years, first, **named)

    def _single_ages(self, log_rate: np.ndarray) -> np.ndarray:
        cells = self.cells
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


@dataclass(frozen=True)
class Steps:
    """A random walk's steps, sampled in `unit`s so that PyMC's jitter of 1 is a small one."""

    name: str
    unit: float

    def declare(self, mean: Any, sd: Any, cells: Cells) -> Any:
        """Inside a PyMC model: the steps."""
        from bayesmort.inference.sampler import pm

        shape = (len(cells.years) - 1,)
        return self.unit * pm.Normal(self.name, mean / self.unit, sd / self.unit, shape=shape)

    def start(self, walk: np.ndarray) -> dict[str, np.ndarray]:
        return {self.name: np.diff(walk) / self.unit}

    def walk(self, arrays: Mapping[str, np.ndarray]) -> np.ndarray:
        walk = np.insert(np.cumsum(self.unit * arrays[self.name], axis=-1), 0, 0, axis=-1)
        return walk - walk.mean(axis=-1, keepdims=True)


PERIOD_STEPS = Steps("k:steps", 0.02)


def centred_walk(steps: Any, cells: Cells) -> Any:
    """Inside a PyMC model: the walk with these steps that sums to 0."""
    taken = np.tri(len(cells.years), len(cells.years) - 1, -1)
    return (steps * (taken - taken.mean(axis=0))).sum(axis=-1)


def walk_on(p: Mapping[str, np.ndarray], rng: np.random.Generator, ahead: int) -> np.ndarray:
    steps = p["drift"] + p["volatility"] * rng.standard_normal((ahead, len(p["drift"])))
    return p["k"][:, -1:] + np.cumsum(steps.T, axis=1)
