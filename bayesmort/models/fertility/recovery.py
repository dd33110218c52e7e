"""Phase III: fertility after the transition, in the UN's two forms and in the default one.

All three step by `pull` times the distance to a `level`, plus an error. The default adds momentum,
heavy tails, and errors in proportion to the TFR.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr, ndtri

from bayesmort.models.fertility.arrays import NUMPY, normal_cdf, sample_given_world
from bayesmort.models.fertility.decline import region_positions
from bayesmort.models.fertility.series import Series
from bayesmort.models.priors import Normal, Prior, Uniform, about
from bayesmort.models.terms import Term, Terms, flat_draws

UN2010_LEVEL = 2.1
# Estimated by the UN from its 2008 revision; used only where the data have no Phase III at all.
_PUBLISHED_RHO, _PUBLISHED_SD = 0.906, 0.09
_TAIL = 4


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
        "sigma_eps": Term(about(0.025 * step**0.5, 0.7)),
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
        return world("mu") + regional + world("sigma_mu") * z[0], np.exp(
            world("recovery_scale_spread") * z[1]
        )

    def truncated(name: str, normal: np.ndarray, upper: float) -> np.ndarray:
        centre, sd = world(name), world(f"sigma_{name}")
        low, high = ndtr(-centre / sd), ndtr((upper - centre) / sd)
        return centre + sd * ndtri(low + (high - low) * ndtr(normal))

    return truncated("mu", z[0], np.inf), truncated("rho", z[1], 1)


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

    def pymc_model(self) -> Any:
        from bayesmort.models.sampler import data, pm, pt

        country, _, table = self.series.recovery_steps()
        with pm.Model() as model:
            p, size = self.terms.declare(), len(self.series.tfr)
            if self.variant == "un2019":
                level, own = (
                    _truncated(name, p, pm.Logistic(f"z_{name}", shape=(size,)), pm, pt)
                    for name in ("mu", "rho")
                )
            else:
                z = pm.Normal("z_level", shape=(size,)), pm.Normal("z_scale", shape=(size,))
                level, own = own_parameters(
                    p, z, data(region_positions(self.series, self.regions), int)
                )
            at = data(country, int)
            pm.Potential("steps", _log_likelihood(p, level[at], own[at], data(table), pt))
        return model

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        if self.variant == "un2019":
            found = tuple(
                _truncated(name, arrays, arrays[f"z_{name}"], None, NUMPY) for name in ("mu", "rho")
            )
        else:
            found = own_parameters(
                arrays,
                (arrays["z_level"], arrays["z_scale"]),
                region_positions(self.series, self.regions),
            )
        return self.terms.label(arrays).merge(_labelled(found, self.series, "pull" in arrays))


def _truncated(name: str, p: Mapping[str, Any], logistic: Any, pm: Any, xp: Any) -> Any:
    """A non-centred normal above 0, and for ρ below 1, made from a logistic variable.

    The logistic distribution has a quantile function that compiles; a potential corrects for it.
    """
    centre, sd = p[name][..., None], p[f"sigma_{name}"][..., None]
    lower, upper, width = -centre / sd, ((1 if name == "rho" else 1e3) - centre) / sd, 0.6
    low, high, share = xp.sigmoid(lower / width), xp.sigmoid(upper / width), xp.sigmoid(logistic)
    quantile = low + (high - low) * share
    z = width * (xp.log(quantile) - xp.log(1 - quantile))
    if pm:
        mass = normal_cdf(upper, xp) - normal_cdf(lower, xp)
        pm.Potential(
            f"{name}_truncation",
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
