"""Phase II: the hierarchy of double-logistic declines."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.accelerators.likelihoods import fertility_decline as kernel
from bayesmort.inference.centring import PartlyCentred, weight_of
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Beta, InverseGamma, Normal, Prior, Uniform, about
from bayesmort.models.fertility.series import LOW_FERTILITY, MEMORY, Series
from bayesmort.models.hierarchy.arrays import NUMPY, normal_cdf
from bayesmort.models.hierarchy.placing import sample_given_world

CURVE = ("pace", "Delta1", "Delta3", "Delta4", "U", "error_scale", "error_persistence")
SPREADS = (
    "psi_squared",
    "delta4_squared",
    "delta_squared",
    "error_scale_spread",
    "region_pace_spread",
)
_LATENT = ("z_pace", "z_end", "z_first", "z_second", "z_top", "z_scale")
# Annual data fix the middle stage's share of a decline far better than the first stage's.
_ANNUAL_RIDGES = {"alpha2_less_mean_of_others": ("alpha1_less_alpha3", -0.5)}
_UN_FLOOR = 0.04
# Smoothed annual estimates persist almost fully for one year, but five-year data show that they
# do not for long.
_GREATEST_PERSISTENCE = 0.9
# Δ1 and Δ3 can shrink to cliffs that fit a step or two, where NUTS diverges or finds a second mode.
# These are their least widths, by whether the model is the default and by the years in a step.
_NARROWEST_RAMPS = {
    (False, 5): (0, 0.4),
    (False, 1): (0.3, 0.3),
    (True, 5): (0.3, 0.3),
    (True, 1): (0.7, 0.7),
}


def decline_terms(extended: bool, step: int) -> dict[str, Term]:
    """bayesTFR's priors and, if `extended`, those of what the default model adds."""
    priors: dict[str, Prior] = {
        "chi": Normal(-1.5, 0.6),
        "psi_squared": InverseGamma(1, 0.6**2),
        "Delta4_mean": Normal(0.3, 0.8),
        "delta4_squared": InverseGamma(1, 0.8**2),
        # A softmax ignores a common shift, so only two contrasts of α = (-1, 0.5, 1.5) matter.
        "alpha1_less_alpha3": Normal(-2.5, 2**0.5),
        "alpha2_less_mean_of_others": Normal(0.25, 1.5**0.5),
        "sigma0": Uniform(0.01 if step == 5 else 0.0045, 0.6),
        "a": Uniform(0, 0.2),
        "b": Uniform(0, 0.2),
        "S": Uniform(3.5, 6.5),
        "c": Uniform(0.8, 2),
        "start_mean": Normal(-0.25, 0.4),
        "start_variance": InverseGamma(1, 0.4**2),
    }
    if step == 1 or extended:
        priors["phi"] = Uniform(0, 1)
    terms = {name: Term(prior) for name, prior in priors.items()}
    terms["delta_squared"] = Term(InverseGamma(1, 1), "stage")
    if extended or step == 1:
        # bayesTFR's prior lets a curve become a cliff, which fits one odd step and nothing else.
        terms["delta_squared"] = Term(about(0.3, 0.3), "stage")
    if extended and step == 1:
        # With heavy tails, annual data give an unusual curve a second mode unless this is firm.
        terms["delta_squared"] = Term(about(0.12, 0.05), "stage")
        # Registered births are noisy and their errors fade; modelled series are smooth and persist.
        terms["phi_slope"] = Term(Normal(0, 1))
    if extended:
        terms["tail"] = Term(Beta(2, 6))
        terms["carry_limit"] = Term(about(0.3 * step, 0.3))
        terms["turn"] = Term(Normal(0, 0.3))
        terms["error_scale_spread"] = Term(about(0.4, 0.5))
        terms["region_pace_spread"] = Term(about(0.4, 0.4))
        terms["region_pace"] = Term(Normal(0, 1), "region")
    return terms


def error_parameters(p: Mapping[str, Any], step: int, xp: Any) -> Any:
    """The kernel's vector of errors, on the first axis."""
    zero = 0 * p["a"]
    floor = _UN_FLOOR * (step / 5 if "tail" in p else 1)  # bayesTFR keeps it for single years too
    values = [p[name] for name in ("sigma0", "a", "b", "S", "c", "start_mean")]
    tail = p.get("tail", zero) / 2  # 1/ν; ν stays above 2, so the variance is finite
    softness = 1 / p["carry_limit"] ** 2 if "tail" in p else zero
    carry = [softness, p.get("turn", zero), zero + MEMORY[step]]
    return xp.stack([*values, xp.sqrt(p["start_variance"]), tail, zero + floor, *carry])


def carried_error(p: Mapping[str, np.ndarray], errors: Sequence[np.ndarray]) -> np.ndarray:
    """What the persistence multiplies, given the recent errors with the latest last.

    In the default, one wild step cannot set the pace for a decade, and stalls and spurts turn.
    """
    if "tail" not in p:
        return errors[-1]
    limited = [each / np.sqrt(1 + (each / p["carry_limit"][:, None]) ** 2) for each in errors]
    return limited[-1] + p["turn"][:, None] * (limited[-1] - sum(limited) / len(limited))


def _typical_pace(p: Mapping[str, Any], region: Any) -> Any:
    if "region_pace" not in p:
        return p["chi"][..., None]
    return p["chi"][..., None] + p["region_pace_spread"][..., None] * p["region_pace"][..., region]


def _pace_hierarchy(p: Mapping[str, Any], region: Any, xp: Any) -> tuple[Any, Any]:
    """The mean of the pace's logit, less that of χ's usual prior, and its spread."""
    return _typical_pace(p, region) + 1.5, xp.sqrt(p["psi_squared"][..., None])


def curves(
    p: Mapping[str, Any], z: Sequence[Any], region: Any, top: Any, step: int, xp: Any
) -> list[Any]:
    """The parameters in CURVE, from standard normal `z`. `top` is U where known and else 0."""

    def world(name: str) -> Any:
        return p[name][..., None]

    logit = _typical_pace(p, region) + xp.sqrt(world("psi_squared")) * z[0]
    # In the default, a decline that ended above the start of Phase III could never reach it.
    reach = LOW_FERTILITY - 1 if "tail" in p else 1.5
    end = 1 + reach * xp.sigmoid(world("Delta4_mean") + xp.sqrt(world("delta4_squared")) * z[1])
    # γ1 − γ3 and γ2 − γ3, which share γ3's variance.
    v1, v2, v3 = (p["delta_squared"][..., i, None] for i in range(3))
    root = xp.sqrt(v1 + v3)
    first = xp.exp(world("alpha1_less_alpha3") + root * z[2])
    centre = world("alpha2_less_mean_of_others") + world("alpha1_less_alpha3") / 2
    second = xp.exp(centre + v3 / root * z[2] + xp.sqrt(v2 + v1 * v3 / root**2) * z[3])
    U = xp.where(top > 0, top, 5.5 + 3.3 * normal_cdf(z[4], xp))
    third = (U - end) / (first + second + 1)
    scale = xp.exp(world("error_scale_spread") * z[5]) if "tail" in p else 0 * end + 1
    phi = 0 * end + (world("phi") if "phi" in p else 0)
    if "phi_slope" in p:
        odds = xp.log(world("phi") / (1 - world("phi")))
        phi = _GREATEST_PERSISTENCE * xp.sigmoid(odds - world("phi_slope") * xp.log(scale))
    ramps = [first * third, third]
    for i, least in enumerate(_NARROWEST_RAMPS["tail" in p, step]):
        ramps[i] = xp.sqrt(ramps[i] ** 2 + least**2) if least else ramps[i]
    return [step * (0.05 + 0.45 * xp.sigmoid(logit)), *ramps, end, U, scale, phi]


@dataclass(frozen=True)
class Decline:
    series: Series
    extended: bool
    priors: Mapping[str, Prior]

    @cached_property
    def terms(self) -> Terms:
        regions = sorted({*self.series.regions.tolist(), "other"})
        terms = decline_terms(self.extended, self.series.step)
        coords: dict[str, Any] = {"stage": [1, 2, 3], "region": regions}
        ridges = _ANNUAL_RIDGES if self.extended and self.series.step == 1 else {}
        return Terms(terms, coords, ridges=ridges).with_priors(self.priors)

    @property
    def _region(self) -> np.ndarray:
        return region_positions(self.series, self.terms.coords["region"])

    @property
    def _pace(self) -> PartlyCentred:
        weight = weight_of(self.series.years_in_transition(), 15)
        return PartlyCentred(_LATENT[0], on_mean=0.7 * weight, on_spread=0.4 * weight)

    @property
    def _scale(self) -> PartlyCentred:
        steps = np.bincount(self.series.decline_steps()[0], minlength=len(self.series.tfr))
        return PartlyCentred(_LATENT[5], on_spread=weight_of(steps, 8))

    def _about_zero(self, z: Any) -> Any:
        """Annual data fix σ0 times the mean scale so well that the two apart would be a ridge."""
        steps = np.bincount(self.series.decline_steps()[0], minlength=len(self.series.tfr))
        if self.series.step > 1 or (steps > 0).sum() < 2:
            return z
        return z - (z * (steps / steps.sum())).sum(axis=-1, keepdims=True)

    def pymc_model(self) -> Any:
        from bayesmort.inference.accelerators.potential import kernel_potential
        from bayesmort.inference.sampler import data, pm, pt

        series = self.series
        country, _, steps = series.decline_steps()
        with pm.Model() as model:
            p, size = self.terms.declare(), len(series.tfr)
            given = (
                data(self._region, int),
                data(np.nan_to_num(series.top)),
                series.step,
            )
            z = [self._pace.declare(*_pace_hierarchy(p, given[0], pt))]
            z += [pm.Normal(name, shape=(size,)) for name in _LATENT[1:5]]
            if self.extended:
                z.append(self._about_zero(self._scale.declare(0, p["error_scale_spread"])))
            parameters = [pt.stack(curves(p, z, *given, pt)), error_parameters(p, given[2], pt)]
            grouped = kernel.in_groups(country, steps, size)
            kernel_potential("steps", kernel.LIKELIHOOD, parameters, grouped)
        return model

    def start(self) -> dict[str, Any]:
        usual = {
            "sigma0": 0.04 * self.series.step,
            "a": 0.004 * self.series.step,
            "b": 0.004 * self.series.step,
        }
        usual |= {"start_variance": 0.05, "psi_squared": 0.5, "delta4_squared": 0.7}
        if self.series.step == 1 and not self.extended:
            usual["S"] = 3.8  # from the middle of its range, a chain can settle on a lesser peak
        own = dict.fromkeys((_LATENT[0], _LATENT[5]), np.zeros(len(self.series.tfr)))
        return own | {name: value for name, value in usual.items() if name not in self.priors}

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        world = self.terms.label(arrays)
        arrays = {**arrays, **{str(name): values.to_numpy() for name, values in world.items()}}
        z = [arrays[name] for name in _LATENT[:5]]
        z[0] = self._pace.standard(arrays, *_pace_hierarchy(arrays, self._region, NUMPY))
        if self.extended:
            spread = arrays["error_scale_spread"][..., None]
            z.append(self._about_zero(self._scale.standard(arrays, 0, spread)))
        found = curves(
            arrays, z, self._region, np.nan_to_num(self.series.top), self.series.step, NUMPY
        )
        return world.merge(_labelled(found, self.series, arrays))


def region_positions(series: Series, regions: Sequence[str]) -> np.ndarray:
    known = list(regions)
    return np.array([known.index(name if name in known else "other") for name in series.regions])


def _labelled(values: Sequence[np.ndarray], series: Series, p: Mapping[str, Any]) -> xr.Dataset:
    found = dict(zip(CURVE[: 5 + ("tail" in p) + ("phi_slope" in p)], values, strict=False))
    found["U"] = np.where(np.isnan(series.top), found["U"], np.nan)  # an observed U is no parameter
    dims = ("chain", "draw", "population")
    return xr.Dataset(
        {name: (dims, v) for name, v in found.items()}, {"population": series.populations}
    )


def decline_given_world(world: xr.Dataset, one: Series, rng: np.random.Generator) -> xr.Dataset:
    """One population's curve for each draw of a hierarchy that it does not move."""
    p, steps = flat_draws(world), one.decline_steps()[2]
    region = region_positions(
        one, world["region"].to_numpy().tolist() if "region" in world.dims else ["other"]
    )
    errors = error_parameters(p, one.step, NUMPY).T.copy()

    def curve(z: np.ndarray) -> np.ndarray:
        return np.hstack(curves(p, z[..., None], region, np.nan_to_num(one.top), one.step, NUMPY))  # type: ignore[arg-type]

    z = sample_given_world(lambda z: kernel.by_draw(steps, curve(z), errors), (6, len(errors)), rng)
    return _labelled(curve(z).T.reshape(7, world.sizes["chain"], -1, 1), one, p)  # type: ignore[arg-type]
