"""Phase III: fertility after the transition, in the UN's two forms and in the default one.

All three step by `pull` times the distance to a `level`, plus an error. The default adds momentum,
heavy tails, errors in proportion to the TFR, and a level that slowly follows the TFR.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.centring import PartlyCentred, weight_of
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Normal, Prior, Uniform, about
from bayesmort.models.fertility.decline import (
    log_density,
    region_positions,
    variant_of,
    world_regions,
)
from bayesmort.models.fertility.series import RecoverySteps, Series
from bayesmort.models.hierarchy.arrays import NUMPY, normal_cdf
from bayesmort.models.hierarchy.observations import joint_distribution, observed_as, student_t
from bayesmort.models.hierarchy.placing import sample_given_world
from bayesmort.models.hierarchy.truncation import (
    from_interval,
    log_prior_of_u,
    to_interval,
    truncated_normal,
)

UN2010_LEVEL = 2.1
# Estimated by the UN from its 2008 revision; used only where the data have no Phase III at all.
_PUBLISHED_RHO, _PUBLISHED_SD = 0.906, 0.09
RECOVERY_NU = 4  # the degrees of freedom of the default's errors


def _usual_sd(step: int) -> float:
    return 0.025 * step**0.5


def recovery_terms(variant: str, step: int) -> dict[str, Term]:
    if variant == "un2010":
        return {}
    if variant == "un2019":
        bounds = {"mu": 2.1, "rho": 1, "sigma_mu": 0.318, "sigma_rho": 0.289, "sigma_eps": 0.5}
        return {name: Term(Uniform(0, upper)) for name, upper in bounds.items()}
    return {
        "mu": Term(Normal(1.7, 0.15)),
        "sigma_mu": Term(about(0.08, 0.4)),
        "region_level_spread": Term(about(0.05, 0.4)),
        "region_level": Term(Normal(0, 1), "region"),
        "pull": Term(about(0.03 * step, 0.7)),
        "momentum": Term(Normal(0.2, 0.3)),
        "slow_momentum": Term(Normal(0, 0.3)),
        "sigma_eps": Term(about(_usual_sd(step), 0.7)),
        "recovery_scale_spread": Term(about(0.3, 0.5)),
    }


def maximum_likelihood(series: Series) -> tuple[float, float, int]:
    """The ρ and s of an AR(1) about 2.1, and the number of steps that they rest on."""
    table = series.recovery_steps()[2]
    if len(table) < 3:
        return _PUBLISHED_RHO ** (series.step / 5), _PUBLISHED_SD * (series.step / 5) ** 0.5, 0
    steps = RecoverySteps(*table.T)
    before = steps.tfr - UN2010_LEVEL
    after = before + steps.change
    rho = before @ after / (before @ before)
    return float(rho), float(np.sqrt(np.mean((after - rho * before) ** 2))), len(table)


def step_law(
    p: Mapping[str, Any], level: Any, own: Any, f: Any, last: Any, recent: Any, extended: bool
) -> tuple[Any, Any]:
    """Mean and scale of the change from the TFR f, given the last change and their recent mean.

    `own` is the country's scale in the default, and its ρ in the UN's forms.
    """
    sd = p["sigma_eps"][..., None]
    if not extended:
        return (1 - own) * (level - f), sd
    momentum = p["momentum"][..., None] * last + p["slow_momentum"][..., None] * recent
    return p["pull"][..., None] * (level - f) + momentum, sd * own * f


def _change_law(
    p: Mapping[str, Any], level: Any, own: Any, steps: RecoverySteps, extended: bool
) -> tuple[Any, Any]:
    """The same for each past step. `level` is that on entering the phase."""
    if extended:
        level = steps.entry_weight * level + steps.level_from_tfr
    return step_law(p, level, own, steps.tfr, steps.last_change, steps.recent_change, extended)


def own_parameters(
    p: Mapping[str, Any], z: Any, region: Any, extended: bool, xp: Any = NUMPY
) -> tuple[Any, Any]:
    """A country's level, and its scale or ρ, from two standard normals."""

    def world(name: str) -> Any:
        return p[name][..., None]

    if extended:
        regional = world("region_level_spread") * p["region_level"][..., region]
        level = world("mu") + regional + world("sigma_mu") * z[0]
        return level, xp.exp(world("recovery_scale_spread") * z[1])
    level = truncated_normal(z[0], world("mu"), world("sigma_mu"), 0, np.inf)
    return level, truncated_normal(z[1], world("rho"), world("sigma_rho"), 0, 1)


@dataclass(frozen=True)
class Recovery:
    """`series` holds only the populations that have steps in Phase III, or one that has none."""

    series: Series
    variant: str
    priors: Mapping[str, Prior]
    regions: list[str]

    @cached_property
    def terms(self) -> Terms:
        return Terms(
            recovery_terms(self.variant, self.series.step), {"region": self.regions}
        ).with_priors(self.priors)

    @cached_property
    def _steps(self) -> np.ndarray:
        return np.bincount(self.series.recovery_steps()[0], minlength=len(self.series.tfr))

    @property
    def _scale(self) -> PartlyCentred:
        weight = weight_of(self._steps, 8)
        return PartlyCentred("z_scale", on_mean=weight, on_spread=weight)

    def _scale_hierarchy(self, p: Mapping[str, Any], xp: Any) -> tuple[Any, Any]:
        shift = xp.log(p["sigma_eps"][..., None] / _usual_sd(self.series.step))
        return shift, p["recovery_scale_spread"][..., None]

    def _level_given_rho(
        self, p: Mapping[str, Any], rho: Any, xp: Any, change: Any = None
    ) -> tuple[Any, Any, Any]:
        """For `un2019`: the mean and deviation of each level's normal posterior before truncation,
        and the log likelihood with the level integrated out, less log(2π) / 2 for each step.

        With few steps, a level and its ρ are too strongly dependent for NUTS to sample both.
        """
        country, _, table = self.series.recovery_steps()
        steps, n = RecoverySteps(*table.T), self._steps
        f, change = steps.tfr, steps.change if change is None else change
        mu, variance = p["mu"][..., None], p["sigma_eps"][..., None] ** 2
        spread, pull = p["sigma_mu"][..., None], 1 - rho

        def total(values: Any) -> Any:
            return (values * (country == np.arange(len(n))[:, None])).sum(axis=-1)

        # The sum and the sum of squares of the errors that a level of μ would leave.
        errors = total(change) + pull * (total(f) - n * mu)
        squares = total(change**2) + 2 * pull * (total(change * f) - mu * total(change))
        squares = squares + pull**2 * (total(f**2) - 2 * mu * total(f) + n * mu**2)
        shrinkage = 1 / (1 + n * (pull * spread) ** 2 / variance)
        move = shrinkage * spread**2 * pull * errors / variance
        centre, sd = mu + move, spread * xp.sqrt(shrinkage)
        misfit = (squares - move * pull * errors) / variance + n * xp.log(variance)
        above_zero = normal_cdf(centre / sd, xp) / normal_cdf(mu / spread, xp)
        return centre, sd, (xp.log(shrinkage) - misfit) / 2 + xp.log(above_zero)

    def pymc_model(self) -> Any:
        from bayesmort.inference.sampler import pm

        series = self.series
        country, t, table = series.recovery_steps()
        steps, each = RecoverySteps(*table.T), {"dims": "population", "shape": (len(series.tfr),)}
        with pm.Model(coords={"population": series.populations.tolist()}) as model:
            p, z_level = self.terms.declare(), pm.Normal("z_level", **each)
            observed = observed_as(steps.change, series.populations[country], series.years[t + 1])
            if self.variant == "default":
                self._default_steps(p, z_level, country, steps, observed)
            else:
                # The level is integrated out. `label` takes z_level as its posterior's quantile.
                self._un2019_steps(p, _declare_rho(p, each), country, steps, observed)
        return model

    def _default_steps(
        self, p: Any, z_level: Any, country: np.ndarray, steps: RecoverySteps, observed: Any
    ) -> None:
        from bayesmort.inference.sampler import data, pm, pt

        z = z_level, self._scale.declare(*self._scale_hierarchy(p, pt), "population")
        level, scale = own_parameters(p, z, region_positions(self.series, self.regions), True, pt)
        level = pm.Deterministic("level", level, dims="population")
        scale = pm.Deterministic("recovery_scale", scale, dims="population")
        mean, sd = _change_law(p, level[country], scale[country], steps, extended=True)
        student_t("steps", data(RECOVERY_NU), mean, sd, **observed)

    def _un2019_steps(
        self, p: Any, rho: Any, country: np.ndarray, steps: RecoverySteps, observed: Any
    ) -> None:
        from bayesmort.inference.sampler import pt

        def logp(change: Any, p: Mapping[str, Any]) -> Any:
            found = self._level_given_rho(p, p["recovery_rho"], pt, change)[2]
            return found.sum() - len(country) * np.log(2 * np.pi) / 2

        def random(p: Mapping[str, np.ndarray], rng: np.random.Generator) -> np.ndarray:
            rho, z = p["recovery_rho"], rng.standard_normal(len(self.series.tfr))
            level = truncated_normal(z, p["mu"], p["sigma_mu"], 0, np.inf)
            return rng.normal(*_change_law(p, level[country], rho[country], steps, extended=False))

        given = {name: p[name] for name in ("mu", "sigma_mu", "sigma_eps")} | {"recovery_rho": rho}
        joint_distribution("steps", given, logp, random, **observed)

    def start(self) -> dict[str, Any]:
        return {"z_scale": np.zeros(len(self.series.tfr))}

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        if extended := self.variant == "default":
            scale = self._scale.standard(arrays, *self._scale_hierarchy(arrays, NUMPY))
            z = arrays["z_level"], scale
            found = own_parameters(arrays, z, region_positions(self.series, self.regions), True)
        else:
            mean, spread = arrays["rho"][..., None], arrays["sigma_rho"][..., None]
            rho = to_interval(arrays["z_rho"], mean, spread, 1, NUMPY)[0]
            centre, sd, _ = self._level_given_rho(arrays, rho, NUMPY)
            found = truncated_normal(arrays["z_level"], centre, sd, 0, np.inf), rho
        return self.terms.label(arrays).merge(_labelled(found, self.series, extended))


def _declare_rho(p: Mapping[str, Any], each: Mapping[str, Any]) -> Any:
    """`un2019`'s ρ of each country, a normal between 0 and 1, through the unbounded `z_rho`."""
    from bayesmort.inference.sampler import pm, pt

    def logp(u: Any, mean: Any, sd: Any) -> Any:
        rho, derivative = to_interval(u, mean, sd, 1, pt)
        return log_prior_of_u(rho, derivative, mean, sd, (0, 1), pt)

    def random(mean: Any, sd: Any, rng: np.random.Generator, size: Any) -> np.ndarray:
        rho = truncated_normal(rng.standard_normal(size), mean, sd, 0, 1)
        return from_interval(rho, mean, sd, 1)

    u = pm.CustomDist("z_rho", p["rho"], p["sigma_rho"], logp=logp, random=random, **each)
    rho = to_interval(u, p["rho"], p["sigma_rho"], 1, pt)[0]
    return pm.Deterministic("recovery_rho", rho, dims="population")


def own_names(extended: bool) -> tuple[str, str]:
    return "level", "recovery_scale" if extended else "recovery_rho"


def _labelled(values: Any, series: Series, extended: bool) -> xr.Dataset:
    dims = ("chain", "draw", "population")
    found = {name: (dims, v) for name, v in zip(own_names(extended), values, strict=True)}
    return xr.Dataset(found, {"population": series.populations})


def recovery_given_world(world: xr.Dataset, one: Series, rng: np.random.Generator) -> xr.Dataset:
    """One population's parameters for each draw of a hierarchy that it does not move."""
    p, steps = flat_draws(world), RecoverySteps(*one.recovery_steps()[2].T)
    region, extended = region_positions(one, world_regions(world)), variant_of(world) == "default"

    def own(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return own_parameters(p, z[..., None], region, extended)

    def log_likelihood(z: np.ndarray) -> np.ndarray:
        mean, sd = _change_law(p, *own(z), steps, extended)
        nu = RECOVERY_NU if extended else None
        return log_density((steps.change - mean) / sd, sd, nu).sum(axis=1)

    z = sample_given_world(log_likelihood, (2, len(p["mu"])), rng)
    return _labelled([each.reshape(world.sizes["chain"], -1, 1) for each in own(z)], one, extended)
