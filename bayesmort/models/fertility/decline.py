"""Phase II: the hierarchy of double-logistic declines."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.demography.transition import LOG_81
from bayesmort.inference.centring import PartlyCentred, weight_of
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import Beta, InverseGamma, Normal, Prior, Uniform, about
from bayesmort.models.fertility.series import LOW_FERTILITY, MEMORY, DeclineSteps, Series
from bayesmort.models.hierarchy.arrays import NUMPY, normal_cdf, soft_clip
from bayesmort.models.hierarchy.observations import observed_as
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
# Δ1 and Δ3 can shrink until they fit a step or two, where NUTS diverges or finds a second mode.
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
        # bayesTFR's prior allows a curve so steep that it fits one outlier and nothing else.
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


def variant_of(posterior: Mapping[Any, Any]) -> str:
    """The variant that has these parameters. Saved draws do not carry its name."""
    return "default" if "tail" in posterior else "un2019" if "mu" in posterior else "un2010"


def decrement(
    f: Any, pace: Any, delta1: Any, delta3: Any, delta4: Any, U: Any, xp: Any = NUMPY
) -> Any:
    """The expected fall of the TFR f in one step (Alkema et al. 2011), whose d is `pace`."""
    ending = xp.sigmoid(LOG_81 * ((f - delta4) / delta3 - 0.5))
    beginning = xp.sigmoid(LOG_81 * ((f - U) / delta1 + 0.5))
    return xp.where(f > 1, pace * xp.maximum(ending - beginning, 0), 0)


def _least_sd(extended: bool, step: int) -> float:
    return _UN_FLOOR * (step / 5 if extended else 1)  # bayesTFR keeps it for single years too


def degrees_of_freedom(p: Mapping[str, Any]) -> Any:
    """Of the default's errors. They stay above 2, so the variance is finite."""
    return 2 / p["tail"]


def error_law(
    p: Mapping[str, Any],
    f: Any,
    recent: Sequence[Any],
    starts: Any,
    early: Any,
    extended: bool,
    step: int,
    xp: Any,
) -> tuple[Any, Any]:
    """Mean and scale of the error of a step from the TFR f. `recent` errors have the latest last.

    `p` has the world's parameters, and the population's `error_scale` and `error_persistence`.
    """

    def world(name: str) -> Any:
        return p[name][..., None]

    carried = recent[-1]
    if extended:
        # Soft-clip the errors at `carry_limit`, and add `turn` × (latest − recent mean).
        clipped = [soft_clip(each, world("carry_limit"), xp) for each in recent]
        carried = clipped[-1] + world("turn") * (clipped[-1] - sum(clipped) / len(clipped))
    sd = world("sigma0") + xp.where(f > world("S"), -world("a"), world("b")) * (f - world("S"))
    sd = xp.maximum(sd, _least_sd(extended, step)) * p["error_scale"]
    return (
        xp.where(starts, world("start_mean"), p["error_persistence"] * carried),
        xp.where(starts, xp.sqrt(world("start_variance")), sd * xp.where(early, world("c"), 1)),
    )


def change_law(
    p: Mapping[str, Any], steps: DeclineSteps, extended: bool, step: int, xp: Any
) -> tuple[Any, Any]:
    """Mean and scale of each past change, given those before it. `p` has CURVE for each step."""
    fall = decrement(steps.tfr, p["pace"], p["Delta1"], p["Delta3"], p["Delta4"], p["U"], xp)
    error, position = steps.change + fall, np.arange(len(steps.tfr))
    recent = [
        error[..., np.maximum(position - lag, 0)] * (steps.preceding >= lag)
        for lag in range(MEMORY[step], 0, -1)
    ]
    mean, sd = error_law(p, steps.tfr, recent, steps.starts, steps.early, extended, step, xp)
    return mean - fall, sd


def error_parameters(p: Mapping[str, Any], step: int, xp: Any) -> Any:
    """The world's parameters in the order of the compiled likelihood, on the first axis."""
    from bayesmort.inference.accelerators.likelihoods.fertility_decline import WORLD

    zero, extended = 0 * p["a"], variant_of(p) == "default"
    values = {
        **p,
        "start_sd": xp.sqrt(p["start_variance"]),
        "inverse_nu": p["tail"] / 2 if extended else zero,
        "least_sd": zero + _least_sd(extended, step),
        "inverse_squared_limit": 1 / p["carry_limit"] ** 2 if extended else zero,
        "turn": p["turn"] if extended else zero,
        "memory": zero + MEMORY[step],
    }
    return xp.stack([values[name] for name in WORLD])


def _typical_pace(p: Mapping[str, Any], region: Any, extended: bool) -> Any:
    """The mean of the pace's logit."""
    if not extended:
        return p["chi"][..., None]
    return p["chi"][..., None] + p["region_pace_spread"][..., None] * p["region_pace"][..., region]


def curves(
    p: Mapping[str, Any], z: Sequence[Any], region: Any, series: Series, extended: bool, xp: Any
) -> dict[str, Any]:
    """Each population's parameters in CURVE, from the standard normals `z` of `_LATENT`."""

    def world(name: str) -> Any:
        return p[name][..., None]

    step, observed_U = series.step, np.nan_to_num(series.top)
    logit = _typical_pace(p, region, extended) + xp.sqrt(world("psi_squared")) * z[0]
    pace = step * (0.05 + 0.45 * xp.sigmoid(logit))
    # In the default, a decline that ended above the start of Phase III could never reach it.
    span = LOW_FERTILITY - 1 if extended else 1.5
    delta4 = 1 + span * xp.sigmoid(world("Delta4_mean") + xp.sqrt(world("delta4_squared")) * z[1])
    U = xp.where(observed_U > 0, observed_U, 5.5 + 3.3 * normal_cdf(z[4], xp))
    # Δ1, Δ2 and Δ3 divide U − Δ4 by a softmax of γ. γ1 − γ3 and γ2 − γ3 share γ3's variance.
    v1, v2, v3 = (p["delta_squared"][..., i, None] for i in range(3))
    root = xp.sqrt(v1 + v3)
    ratio1 = xp.exp(world("alpha1_less_alpha3") + root * z[2])
    centre = world("alpha2_less_mean_of_others") + world("alpha1_less_alpha3") / 2
    ratio2 = xp.exp(centre + v3 / root * z[2] + xp.sqrt(v2 + v1 * v3 / root**2) * z[3])
    third = (U - delta4) / (ratio1 + ratio2 + 1)
    delta1, delta3 = (
        xp.sqrt(width**2 + least**2) if least else width
        for width, least in zip(
            (ratio1 * third, third), _NARROWEST_RAMPS[extended, step], strict=True
        )
    )
    scale = xp.exp(world("error_scale_spread") * z[5]) if extended else 0 * delta4 + 1
    phi = 0 * delta4 + (world("phi") if extended or step == 1 else 0)
    if extended and step == 1:
        log_odds = xp.log(world("phi") / (1 - world("phi")))
        phi = _GREATEST_PERSISTENCE * xp.sigmoid(log_odds - world("phi_slope") * xp.log(scale))
    return dict(zip(CURVE, (pace, delta1, delta3, delta4, U, scale, phi), strict=True))


def _own_names(extended: bool, step: int) -> Sequence[str]:
    """Those of CURVE that differ between populations."""
    return CURVE[: 5 + extended + (extended and step == 1)]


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
        """Centre the log scales on annual data, which identify only σ0 times their mean."""
        steps = np.bincount(self.series.decline_steps()[0], minlength=len(self.series.tfr))
        if self.series.step > 1 or (steps > 0).sum() < 2:
            return z
        return z - (z * (steps / steps.sum())).sum(axis=-1, keepdims=True)

    def _pace_hierarchy(self, p: Mapping[str, Any], xp: Any) -> tuple[Any, Any]:
        """The mean of the pace's logit, less that of χ's usual prior, and its spread."""
        mean = _typical_pace(p, self._region, self.extended)
        return mean + 1.5, xp.sqrt(p["psi_squared"][..., None])

    def _priors(self) -> tuple[dict[str, Any], dict[str, Any]]:
        """Declare the world's parameters and the populations' in the current PyMC model."""
        from bayesmort.inference.sampler import pm, pt

        p, size, dim = self.terms.declare(), len(self.series.tfr), "population"
        pm.modelcontext(None).add_coord(dim, self.series.populations.tolist())
        z = [self._pace.declare(*self._pace_hierarchy(p, pt), dim)]
        z += [pm.Normal(name, shape=(size,), dims=dim) for name in _LATENT[1:5]]
        if self.extended:
            z.append(self._about_zero(self._scale.declare(0, p["error_scale_spread"], dim)))
        return p, curves(p, z, self._region, self.series, self.extended, pt)

    def pymc_model(self) -> Any:
        from bayesmort.inference.sampler import pm, pt

        series = self.series
        country, t, table = series.decline_steps()
        steps = DeclineSteps(*table.T)
        with pm.Model() as model:
            world, own = self._priors()
            for name in _own_names(self.extended, series.step):
                own[name] = pm.Deterministic(name, own[name], dims="population")
            delta2 = own["U"] - own["Delta1"] - own["Delta3"] - own["Delta4"]
            pm.Deterministic("Delta2", delta2, dims="population")
            p = world | {name: values[country] for name, values in own.items()}
            mean, sd = change_law(p, steps, self.extended, series.step, pt)
            observed = observed_as(steps.change, series.populations[country], series.years[t + 1])
            if self.extended:
                pm.StudentT("steps", nu=degrees_of_freedom(p), mu=mean, sigma=sd, **observed)
            else:
                pm.Normal("steps", mean, sd, **observed)
        return model

    def accelerated_model(self) -> Any:
        from bayesmort.inference.accelerators.likelihoods import fertility_decline as kernel
        from bayesmort.inference.accelerators.potential import kernel_potential
        from bayesmort.inference.sampler import pm, pt

        country, _, table = self.series.decline_steps()
        with pm.Model() as model:
            world, own = self._priors()
            parameters = [pt.stack([*own.values()]), error_parameters(world, self.series.step, pt)]
            grouped = kernel.in_groups(country, table, len(self.series.tfr))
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
            usual["S"] = 3.8  # from the middle of its range, a chain can settle in a minor mode
        own = dict.fromkeys((_LATENT[0], _LATENT[5]), np.zeros(len(self.series.tfr)))
        return own | {name: value for name, value in usual.items() if name not in self.priors}

    def label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        world = self.terms.label(arrays)
        arrays = {**arrays, **{str(name): values.to_numpy() for name, values in world.items()}}
        z = [arrays[name] for name in _LATENT[:5]]
        z[0] = self._pace.standard(arrays, *self._pace_hierarchy(arrays, NUMPY))
        if self.extended:
            spread = arrays["error_scale_spread"][..., None]
            z.append(self._about_zero(self._scale.standard(arrays, 0, spread)))
        found = curves(arrays, z, self._region, self.series, self.extended, NUMPY)
        return world.merge(_labelled(found, self.series, self.extended))


def region_positions(series: Series, regions: Sequence[str]) -> np.ndarray:
    known = list(regions)
    return np.array([known.index(name if name in known else "other") for name in series.regions])


def _labelled(own: Mapping[str, np.ndarray], series: Series, extended: bool) -> xr.Dataset:
    found = {name: own[name] for name in _own_names(extended, series.step)}
    found["U"] = np.where(np.isnan(series.top), found["U"], np.nan)  # an observed U is no parameter
    dims = ("chain", "draw", "population")
    return xr.Dataset(
        {name: (dims, v) for name, v in found.items()}, {"population": series.populations}
    )


_Likelihood = Callable[[Mapping[str, np.ndarray]], np.ndarray]


def _plain_likelihood(p: Mapping[str, np.ndarray], one: Series, extended: bool) -> _Likelihood:
    """One population's log likelihood for each draw, as a function of its curve (draw, 1)."""
    steps = DeclineSteps(*one.decline_steps()[2].T)

    def log_likelihood(own: Mapping[str, np.ndarray]) -> np.ndarray:
        mean, sd = change_law({**p, **own}, steps, extended, one.step, NUMPY)
        nu = degrees_of_freedom(p)[:, None] if extended else None
        return log_density((steps.change - mean) / sd, sd, nu).sum(axis=1)

    return log_likelihood


def _compiled_likelihood(p: Mapping[str, np.ndarray], one: Series) -> _Likelihood:
    from bayesmort.inference.accelerators.likelihoods.fertility_decline import by_draw

    table, world = one.decline_steps()[2], error_parameters(p, one.step, NUMPY).T.copy()
    by_draw(table, np.ones((len(world), len(CURVE))), world)  # compile it now, or fail now
    return lambda own: by_draw(table, np.hstack([*own.values()]), world)


def log_density(standardised: np.ndarray, sd: np.ndarray, nu: Any) -> np.ndarray:
    """Of a Student's t or, if `nu` is None, a normal. Terms in `nu` alone are left out."""
    square = standardised**2
    return -(square / 2 if nu is None else (nu + 1) / 2 * np.log1p(square / nu)) - np.log(sd)


def world_regions(world: xr.Dataset) -> list[str]:
    return world["region"].to_numpy().tolist() if "region" in world.dims else ["other"]


def decline_given_world(
    world: xr.Dataset, one: Series, rng: np.random.Generator, accelerate: bool = True
) -> xr.Dataset:
    """One population's curve for each draw of a hierarchy that it does not move."""
    p, extended = flat_draws(world), variant_of(world) == "default"
    region = region_positions(one, world_regions(world))
    log_likelihood = _plain_likelihood(p, one, extended)
    if accelerate:
        try:
            log_likelihood = _compiled_likelihood(p, one)
        except Exception as error:  # numba can fail in many ways on another processor or release
            text = f"Populations are placed without the compiled likelihood, after {error!r}."
            warnings.warn(text, RuntimeWarning, stacklevel=2)

    def curve(z: np.ndarray) -> dict[str, np.ndarray]:
        return curves(p, list(z[..., None]), region, one, extended, NUMPY)

    z = sample_given_world(lambda z: log_likelihood(curve(z)), (len(_LATENT), len(p["chi"])), rng)
    found = {name: v.reshape(world.sizes["chain"], -1, 1) for name, v in curve(z).items()}
    return _labelled(found, one, extended)
