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
from scipy.special import ndtr, ndtri

from bayesmort.inference.centring import PartlyCentred, weight_of
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Normal, Prior, Uniform, about
from bayesmort.models.fertility.decline import region_positions
from bayesmort.models.fertility.series import Series
from bayesmort.models.hierarchy.arrays import NUMPY, normal_cdf
from bayesmort.models.hierarchy.placing import sample_given_world

UN2010_LEVEL = 2.1
# Estimated by the UN from its 2008 revision; used only where the data have no Phase III at all.
_PUBLISHED_RHO, _PUBLISHED_SD = 0.906, 0.09
_TAIL = 4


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
    before = table[:, 0] - UN2010_LEVEL
    after = before + table[:, 1]
    rho = before @ after / (before @ before)
    return float(rho), float(np.sqrt(np.mean((after - rho * before) ** 2))), len(table)


def step_law(
    p: Mapping[str, Any], level: Any, own: Any, f: Any, last: Any, recent: Any
) -> tuple[Any, Any]:
    """Mean and deviation of the next change.

    `own` is the country's scale, or in the UN's forms its ρ.
    """
    sd = p["sigma_eps"][..., None]
    if "pull" not in p:
        return (1 - own) * (level - f), sd
    momentum = p["momentum"][..., None] * last + p["slow_momentum"][..., None] * recent
    return p["pull"][..., None] * (level - f) + momentum, sd * own * f


def degrees_of_freedom(p: Mapping[str, Any]) -> float:
    return _TAIL if "pull" in p else np.inf


def _log_likelihood(p: Mapping[str, Any], level: Any, own: Any, table: Any, xp: Any) -> Any:
    if "pull" in p:
        level = table[:, 4] * level + table[:, 5]
    mean, sd = step_law(p, level, own, table[:, 0], table[:, 2], table[:, 3])
    square, nu = ((table[:, 1] - mean) / sd) ** 2, degrees_of_freedom(p)
    misfit = square / 2 if np.isinf(nu) else (nu + 1) / 2 * xp.log1p(square / nu)
    return -(misfit + xp.log(sd)).sum(axis=-1)


def own_parameters(p: Mapping[str, Any], z: Any, region: Any) -> tuple[Any, Any]:
    """A country's level, and its scale or ρ, from two standard normals."""

    def world(name: str) -> Any:
        return p[name][..., None]

    if "pull" in p:
        regional = world("region_level_spread") * p["region_level"][..., region]
        level = world("mu") + regional + world("sigma_mu") * z[0]
        return level, np.exp(world("recovery_scale_spread") * z[1])
    level = _truncated(world("mu"), world("sigma_mu"), z[0], np.inf)
    return level, _truncated(world("rho"), world("sigma_rho"), z[1], 1)


def _truncated(centre: Any, sd: Any, z: Any, upper: float) -> np.ndarray:
    """The value of a normal between 0 and `upper` that has the quantile of a standard normal z."""
    low, high = ndtr(-centre / sd), ndtr((upper - centre) / sd)
    return centre + sd * ndtri(low + (high - low) * ndtr(z))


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

    def _level_given_rho(self, p: Mapping[str, Any], rho: Any, xp: Any) -> tuple[Any, Any, Any]:
        """For `un2019`: the centre and deviation of each level, and the log likelihood without it.

        Left to NUTS, a level and its ρ form a narrow, curved ridge when the steps are few.
        """
        country, _, table = self.series.recovery_steps()
        f, change, n = table[:, 0], table[:, 1], self._steps
        mu, variance = p["mu"][..., None], p["sigma_eps"][..., None] ** 2
        spread, pull = p["sigma_mu"][..., None], 1 - rho

        def total(values: np.ndarray) -> np.ndarray:
            return np.bincount(country, values, len(n))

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
        from bayesmort.inference.sampler import data, pm, pt

        with pm.Model() as model:
            p, size = self.terms.declare(), len(self.series.tfr)
            z_level = pm.Normal("z_level", shape=(size,))
            if self.variant == "un2019":
                rho = _rho(p, pm.Logistic("z_rho", shape=(size,)), pm, pt)
                pm.Potential("steps", self._level_given_rho(p, rho, pt)[2].sum())
                return model
            z = z_level, self._scale.declare(*self._scale_hierarchy(p, pt))
            region = data(region_positions(self.series, self.regions), int)
            level, own = own_parameters(p, z, region)
            country, _, table = self.series.recovery_steps()
            at = data(country, int)
            pm.Potential("steps", _log_likelihood(p, level[at], own[at], data(table), pt))
        return model

    def start(self) -> dict[str, Any]:
        return {"z_scale": np.zeros(len(self.series.tfr))}

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        if self.variant == "un2019":
            rho = _rho(arrays, arrays["z_rho"], None, NUMPY)
            centre, sd, _ = self._level_given_rho(arrays, rho, NUMPY)
            found = _truncated(centre, sd, arrays["z_level"], np.inf), rho
        else:
            scale = self._scale.standard(arrays, *self._scale_hierarchy(arrays, NUMPY))
            z = arrays["z_level"], scale
            found = own_parameters(arrays, z, region_positions(self.series, self.regions))
        return self.terms.label(arrays).merge(_labelled(found, self.series, "pull" in arrays))


def _rho(p: Mapping[str, Any], logistic: Any, pm: Any, xp: Any) -> Any:
    """A non-centred normal between 0 and 1, made from a logistic variable.

    The logistic distribution has a quantile function that compiles; a potential corrects for it.
    """
    centre, sd = p["rho"][..., None], p["sigma_rho"][..., None]
    lower, upper, width = -centre / sd, (1 - centre) / sd, 0.6
    low, high, share = xp.sigmoid(lower / width), xp.sigmoid(upper / width), xp.sigmoid(logistic)
    quantile = low + (high - low) * share
    z = width * (xp.log(quantile) - xp.log(1 - quantile))
    if pm:
        mass = normal_cdf(upper, xp) - normal_cdf(lower, xp)
        pm.Potential(
            "rho_truncation",
            (xp.log((high - low) / (mass * quantile * (1 - quantile))) - z**2 / 2).sum(),
        )
    return centre + sd * z


def own_names(extended: bool) -> tuple[str, str]:
    return "level", "recovery_scale" if extended else "recovery_rho"


def _labelled(values: Any, series: Series, extended: bool) -> xr.Dataset:
    dims = ("chain", "draw", "population")
    found = {name: (dims, v) for name, v in zip(own_names(extended), values, strict=True)}
    return xr.Dataset(found, {"population": series.populations})


def recovery_given_world(world: xr.Dataset, one: Series, rng: np.random.Generator) -> xr.Dataset:
    """One population's parameters for each draw of a hierarchy that it does not move."""
    p, table = flat_draws(world), one.recovery_steps()[2]
    region = region_positions(
        one, world["region"].to_numpy().tolist() if "region" in world.dims else ["other"]
    )

    def own(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return own_parameters(p, z[..., None], region)

    z = sample_given_world(
        lambda z: _log_likelihood(p, *own(z), table, NUMPY), (2, len(p["mu"])), rng
    )  # type: ignore[call-arg]
    return _labelled(
        [each.reshape(world.sizes["chain"], -1, 1) for each in own(z)], one, "pull" in p
    )
