"""The joint dynamics of a few indices, over the sexes and populations that are fitted together.

Every mortality model with time indices uses this: it supplies the series and gets futures back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np

from bayesmort.demography.lee_carter import komatsu_curve
from bayesmort.inference.parameter_table import Terms
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Run
from bayesmort.models.dynamics import sexes as by_sex
from bayesmort.models.dynamics.drivers import Drivers
from bayesmort.models.dynamics.episode import Episode
from bayesmort.models.dynamics.index_laws import Curve, Dynamics, Index, Regression
from bayesmort.models.dynamics.index_terms import YEAR_WEIGHT, index_terms
from bayesmort.models.dynamics.panel import Observations, Panel
from bayesmort.models.dynamics.pointwise import yearly_log_likelihood
from bayesmort.models.dynamics.processes import (
    Autoregression,
    Drifting,
    Process,
    Reverting,
    Slope,
    Swinging,
    Walk,
)

# A future year's shock is at most five times as wide as the usual. Left whole, the tails would give
# some year among a hundred thousand a life expectancy that jumps by decades, up as often as down.
_HEAVIEST_YEAR = 25
# A pandemic's shock to the gap between the sexes, and to an index without a trend, beside its size.
_LESSER_SHOCK = 0.5
# In log rates, the mean and spread of a pandemic year's shock to any population, however calm its
# other years were: some met COVID-19 only in the third. `pandemic_size` comes on top.
_USUAL_SHOCK, _USUAL_SPREAD = 0.03, 0.06


@dataclass(frozen=True)
class IndexModel:
    """`values` is (population, sex, year, index), NaN where missing; `noise` is its covariance.

    In each of the years `pandemic` a large shock arrives, with its own pattern, and then fades.
    `accelerate` lets `simulate` use the compiled kernels.
    """

    indices: Sequence[Index]
    dynamics: Sequence[Dynamics]
    populations: Sequence[str]
    sexes: Sequence[str]
    years: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    heavy_tails: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict)
    pandemic: Sequence[int] = ()
    accelerate: bool = field(default=True, kw_only=True)

    @cached_property
    def terms(self) -> Terms:
        shape = by_sex.has_both(self.sexes), len(self.populations) > 1, self.heavy_tails
        terms = index_terms(self.indices, self.dynamics, *shape, bool(self.pandemic))
        return terms.with_priors(self.priors).with_labels(
            year=self.years, population=self.populations
        )

    @cached_property
    def _unit(self) -> np.ndarray:
        return np.array([index.unit for index in self.indices])

    @cached_property
    def _on_first(self) -> np.ndarray:
        return np.array([isinstance(each, Regression) and not each.on for each in self.dynamics])

    @cached_property
    def drivers(self) -> Drivers:
        return Drivers(self.indices, self.dynamics, self.years)

    @cached_property
    def observations(self) -> list[Observations]:
        """The mean of the sexes and, if there are two, their gap."""
        return [
            Observations(*part, self._unit)
            for part in by_sex.split(self.values, self.noise, self.sexes)
        ]

    def _trend(self, years: int) -> np.ndarray:
        """What `drift` multiplies in the mean of the sexes, (population, year, index)."""
        time = np.arange(years, dtype=float)
        basis = np.tile(time[:, None] * ~self._on_first, (len(self.populations), 1, 1))
        for i in (i for i, each in enumerate(self.dynamics) if _on_papers_curve(each)):
            for row, series in zip(basis, self.observations[0].values[..., i], strict=True):
                known = np.flatnonzero(np.isfinite(series))
                row[:, i] = komatsu_curve(known, series[known])(time)
        for i, covariate in self.drivers.covariates(years).items():
            basis[..., i] = covariate
        return basis

    def _past_basis(self, part: int) -> np.ndarray:
        first = np.nan_to_num(self.observations[part].values[..., :1]) * self._on_first
        return first + (self._trend(len(self.years)) if part == 0 else 0)

    def panels(self, p: Mapping[str, Any], xp: Any, ones: Any) -> list[Panel]:
        """The law of each of `observations`. `ones` is the scale of populations that have none."""
        lasting = _correlation(p.get("lasting_dependence"), self._unit, xp)
        passing = _correlation(p.get("transitory_dependence"), self._unit, xp)
        slow = (
            _correlation(p["drift_dependence"], self._unit, xp)
            if "drift_dependence" in p
            else lasting
        )
        correlations = dict.fromkeys(["volatility", "gap_volatility"], lasting)
        correlations |= dict.fromkeys(["transitory", "gap_transitory"], passing)
        zero = 0 * p["volatility"]

        def covariance(name: str) -> Any:
            sd = p.get(name, zero)
            return sd[..., :, None] * sd[..., None, :] * correlations.get(name, slow)

        own: list[list[Process]] = [[], []]
        shared: list[list[Process]] = [[], []]

        def add(part: int, name: str, kind: type[Process], *more: Any) -> None:
            if f"shared_{name}" in p:
                share = p[f"shared_{name}"][..., None, None]
                shared[part].append(kind(covariance(name) * share, *more))
                own[part].append(kind(covariance(name) * (1 - share), *more))
            elif name in p:
                own[part].append(kind(covariance(name), *more))

        if "persistence" in p:
            walks = np.array([not hasattr(each, "persistence") for each in self.dynamics])
            add(0, "volatility", Autoregression, p["persistence"], walks)
        else:
            add(0, "volatility", Walk)
        add(0, "drift_volatility", Drifting, p.get("drift_persistence"))
        add(0, "drift_spread", Slope)
        add(1, "gap_swing", Swinging, p.get("gap_persistence"))
        add(1, "gap_volatility", Reverting, p.get("gap_persistence"))
        scale, none = p.get("population_scale", ones), zero[..., 0]
        transitory = covariance("transitory"), p.get("shared_transitory", none)
        weight, episode = p.get("year_weight", 1.0), self._episode(p, gap=False)
        panels = [Panel(own[0], shared[0], scale, *transitory, weight, episode)]
        if own[1]:
            transitory = covariance("gap_transitory"), none
            episode = self._episode(p, gap=True)
            panels.append(Panel(own[1], shared[1], scale, *transitory, episode=episode))
        return panels

    def _episode(self, p: Mapping[str, Any], gap: bool) -> Episode | None:
        if not self.pandemic:
            return None
        trending = np.array([index.trending for index in self.indices])
        sd = self._unit * np.where(trending, 1, _LESSER_SHOCK) * (_LESSER_SHOCK if gap else 1)
        # The young and the old tend to be struck together, in any proportion.
        pattern = np.outer(sd, sd) * np.maximum(np.eye(len(sd)), np.outer(trending, trending) / 2)
        size, pooled = p["pandemic_size"], len(self.populations) > 1
        own = size**2 if pooled else size[..., None] ** 2 + _USUAL_SPREAD**2
        shared = 0 * own[..., 0] + pooled * _USUAL_SPREAD**2
        return Episode.of(
            self.pandemic,
            self.years,
            p["pandemic_persistence"],
            *(variance[..., None, None] * pattern for variance in (own, shared)),
            -_USUAL_SHOCK * self._unit * trending * (not gap),
        )

    def run(self, name: str, what: str, whiten: bool = False) -> Run:
        accelerated = partial(self.pymc_model, accelerated=True)
        label = self.terms.label
        run = Run(name, what, self.pymc_model, label, whiten=whiten, accelerated=accelerated)
        return self.drivers.run(run)

    def pymc_model(self, accelerated: bool = False) -> Any:
        from bayesmort.inference.sampler import data, pm, pt

        names = [index.name for index in self.indices]
        labels = {"population": self.populations, "year": self.years, "index": names}
        with pm.Model() as model:
            p = self.terms.declare()
            offsets = [self.drivers.declared_mean(), None]
            panels = self.panels(p, pt, data(np.ones(len(self.populations))))
            for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True)):
                has_mean = "drift" in p and (part == 0 or self._on_first.any())
                mean = (p["drift"], self._past_basis(part), self._on_first) if has_mean else ()
                more: dict[str, Any] = {"accelerated": accelerated, "offset": offsets[part]}
                panel.observe(("mean", "gap")[part], seen, labels, *mean, **more)
        return model

    def _numeric(self, p: Mapping[str, np.ndarray]) -> tuple[list[Panel], np.ndarray]:
        ones = np.ones((len(p["volatility"]), len(self.populations)))
        return self.panels(p, np, ones), p.get("drift", 0 * p["volatility"])[:, None, None, :]

    def _past_mean(self, p: Mapping[str, np.ndarray], drift: np.ndarray, part: int) -> np.ndarray:
        mean = drift * self._past_basis(part)
        return mean + self.drivers.mean(p, len(self.years)) if part == 0 else mean

    def _mean_path(self, p: Mapping[str, np.ndarray], drift: np.ndarray, years: int) -> np.ndarray:
        """That of the sexes together over so many years, without any regression on k."""
        return drift * self._trend(years) + self.drivers.mean(p, years)

    def simulate(
        self, p: Mapping[str, np.ndarray], rng: np.random.Generator, ahead: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Lasting paths from the last past year on, and the transitory shocks of future years.

        Both are (population, sex, draw, year, index), one draw for each row of the parameters.
        """
        (panels, drift), past = self._numeric(p), len(self.years)
        lasting, passing = [], []
        for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True)):
            path_rng, shock_rng, weight_rng = rng.spawn(3)
            path, episode = panel.condition(
                path_rng, seen, self._past_mean(p, drift, part), ahead, self.accelerate
            )
            weight = np.ones((len(drift), ahead))
            if part == 0:
                path += self._mean_path(p, drift, past + ahead)[..., past - 1 :, :]
                if "year_weight" in p:
                    prior = self.priors.get("year_weight", YEAR_WEIGHT)
                    weight = np.minimum(prior.draw(weight_rng, weight.T.shape).T, _HEAVIEST_YEAR)
            shocks = panel.passing(shock_rng, weight) + episode
            for each in (path, shocks):
                each += drift * self._on_first * each[..., :1]
            lasting.append(path)
            passing.append(shocks)
        return by_sex.join(lasting, self.sexes), by_sex.join(passing, self.sexes)

    def log_likelihoods(self, p: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """(draw, year) for each of `observations`."""
        panels, drift = self._numeric(p)
        return [
            yearly_log_likelihood(panel, seen, self._past_mean(p, drift, part))
            for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True))
        ]

    def replicate(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Other pasts (population, sex, draw, year, index) that the parameters could have made."""
        (panels, drift), parts = self._numeric(p), []
        for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True)):
            values = panel.replicate(rng, seen, panel.lasting(rng, len(self.years)))
            values += self._mean_path(p, drift, len(self.years)) if part == 0 else 0
            values += drift * self._on_first * values[..., :1]
            parts.append(values)
        return by_sex.join(parts, self.sexes)


def _on_papers_curve(dynamics: Dynamics) -> bool:
    return isinstance(dynamics, Curve) and dynamics.process is None


def _correlation(dependence: Any, unit: np.ndarray, xp: Any) -> Any:
    """A correlation matrix from a unit lower triangle whose rows are scaled to length one."""
    d = len(unit)
    if dependence is None:
        return np.eye(d)
    place = np.zeros((d * (d - 1) // 2, d, d))
    for pair, (i, j) in enumerate(combinations(range(d), 2)):
        place[pair, j, i] = 1
    root = np.eye(d) + (dependence[..., :, None, None] * place).sum(axis=-3)
    root = root * np.sign(unit)[:, None] / xp.sqrt((root**2).sum(axis=-1, keepdims=True))
    return (root[..., :, None, :] * root[..., None, :, :]).sum(axis=-1)
