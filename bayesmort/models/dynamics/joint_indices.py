"""The joint dynamics of a few indices, over the sexes and populations that are fitted together.

Every mortality model with time indices uses this: it supplies the series and gets futures back.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np

from bayesmort.demography.lee_carter import komatsu_curve
from bayesmort.inference.parameter_table import Terms
from bayesmort.inference.priors import Prior
from bayesmort.models.dynamics import sexes as by_sex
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


@dataclass(frozen=True)
class IndexModel:
    """`values` is (population, sex, year, index), NaN where missing; `noise` is its covariance."""

    indices: Sequence[Index]
    dynamics: Sequence[Dynamics]
    populations: Sequence[str]
    sexes: Sequence[str]
    years: np.ndarray
    values: np.ndarray
    noise: np.ndarray
    heavy_tails: bool = False
    priors: Mapping[str, Prior] = field(default_factory=dict)

    @cached_property
    def terms(self) -> Terms:
        shape = by_sex.has_both(self.sexes), len(self.populations) > 1, self.heavy_tails
        terms = index_terms(self.indices, self.dynamics, *shape).with_priors(self.priors)
        return terms.with_labels(year=self.years, population=self.populations)

    @cached_property
    def _unit(self) -> np.ndarray:
        return np.array([index.unit for index in self.indices])

    @cached_property
    def _on_first(self) -> np.ndarray:
        return np.array([isinstance(each, Regression) for each in self.dynamics])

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
        for i in (i for i, each in enumerate(self.dynamics) if isinstance(each, Curve)):
            for row, series in zip(basis, self.observations[0].values[..., i], strict=True):
                known = np.flatnonzero(np.isfinite(series))
                row[:, i] = komatsu_curve(known, series[known])(time)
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
        panels = [Panel(own[0], shared[0], scale, *transitory, p.get("year_weight", 1.0))]
        if own[1]:
            panels.append(Panel(own[1], shared[1], scale, covariance("gap_transitory"), none))
        return panels

    def pymc_model(self) -> Any:
        from bayesmort.inference.sampler import data, pm, pt

        with pm.Model() as model:
            p = self.terms.declare()
            panels = self.panels(p, pt, data(np.ones(len(self.populations))))
            for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True)):
                has_mean = "drift" in p and (part == 0 or self._on_first.any())
                mean = (p["drift"], self._past_basis(part)) if has_mean else ()
                panel.observe(("mean", "gap")[part], seen, *mean)
        return model

    def _numeric(self, p: Mapping[str, np.ndarray]) -> tuple[list[Panel], np.ndarray]:
        ones = np.ones((len(p["volatility"]), len(self.populations)))
        return self.panels(p, np, ones), p.get("drift", 0 * p["volatility"])[:, None, None, :]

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
            path = panel.condition(path_rng, seen, drift * self._past_basis(part), ahead)
            weight = np.ones((len(drift), ahead))
            if part == 0:
                path += drift * self._trend(past + ahead)[:, past - 1 :]
                if "year_weight" in p:
                    prior = self.priors.get("year_weight", YEAR_WEIGHT)
                    weight = prior.draw(weight_rng, weight.T.shape).T
            shocks = panel.passing(shock_rng, weight)
            for each in (path, shocks):
                each += drift * self._on_first * each[..., :1]
            lasting.append(path)
            passing.append(shocks)
        return by_sex.join(lasting, self.sexes), by_sex.join(passing, self.sexes)

    def log_likelihoods(self, p: Mapping[str, np.ndarray]) -> list[np.ndarray]:
        """(draw, year) for each of `observations`."""
        panels, drift = self._numeric(p)
        return [
            yearly_log_likelihood(panel, seen, drift * self._past_basis(part))
            for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True))
        ]

    def replicate(self, p: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
        """Other pasts (population, sex, draw, year, index) that the parameters could have made."""
        (panels, drift), parts = self._numeric(p), []
        for part, (panel, seen) in enumerate(zip(panels, self.observations, strict=True)):
            values = panel.replicate(rng, seen, panel.lasting(rng, len(self.years)))
            values += drift * self._trend(len(self.years)) if part == 0 else 0
            values += drift * self._on_first * values[..., :1]
            parts.append(values)
        return by_sex.join(parts, self.sexes)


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
