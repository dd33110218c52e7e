"""bayesLife's model of women's e0: a double-logistic gain for each country."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.demography.transition import LOG_81
from bayesmort.errors import InputError
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import FromPyMC, InverseGamma, Normal, Prior, Uniform
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.arrays import NUMPY
from bayesmort.models.hierarchy.observations import observed_as
from bayesmort.models.hierarchy.placing import sample_given_world
from bayesmort.models.hierarchy.truncation import (
    LOGISTIC_SCALE,
    from_interval,
    log_prior_of_u,
    to_interval,
    truncated_normal,
)
from bayesmort.models.mortality.life_expectancy.series import PERIOD, Series

# bayesLife's defaults since 2023: the prior mean and deviation of the world's mean, the root of
# the rate of its precision, and a country's bounds. bayesLife lets the two ramps, Δ2 and Δ4,
# shrink to nothing, where NUTS diverges.
_PRIORS = {
    "Delta1": (13.2183, 12.2311, 19.1568, 0, 100),
    "Delta2": (40.9121, 7.8385, 22.4103, 5, 100),
    "Delta3": (9.4620, 13.7835, 14.8666, 0, 50),
    "Delta4": (22.1044, 5.6280, 21.5181, 5, 100),
    "k": (2.7478, 2.7677, 2.7678, 0, 10),
    "z": (0.6270, 0.0714, 0.2650, 0, 0.653),
}
CURVE = tuple(_PRIORS)
# The rows of the sampler's `u`, of which the first four are widths.
_WIDTHS = ("Delta2", "Delta4", "Delta1", "Delta3")
_SAMPLED = (*_WIDTHS, "k", "z")
_WIDEST_CURVE = 86.0
_SPARE_WIDTH = _WIDEST_CURVE - sum(_PRIORS[name][3] for name in _WIDTHS)
_PROPOSALS, _MOST_ROUNDS = 1000, 20_000
_FITTED_GAINS = (-5, 10)
_SCALE_BY_LEVEL: dict[Any, float] = {
    **{28: 0.759, 30: 0.75, 35: 0.723, 40: 0.688, 45: 0.655, 50: 0.62, 55: 0.581, 60: 0.534},
    **{65: 0.497, 70: 0.468, 75: 0.413, 77.5: 0.379, 80: 0.343, 82.5: 0.305, 85: 0.285},
}
# The UN's codes of the countries whose epidemics bayesLife leaves out of its hierarchy.
HIV_COUNTRIES = (
    *(72, 120, 140, 178, 226, 266, 384, 404, 426, 454, 508),
    *(516, 624, 646, 710, 716, 748, 768, 800, 834, 894),
)
_USUAL_K, _K_CENTRING = 4.2, 0.7


def curve_terms() -> dict[str, Term]:
    terms = {}
    for name, (mu, sigma, tau, _, upper) in _PRIORS.items():
        # From its table, which unlike `pm.TruncatedNormal.dist` does not import PyMC.
        table = {"prior": "TruncatedNormal", "mu": mu, "sigma": sigma, "lower": 0, "upper": upper}
        terms[f"{name}_mean"] = Term(FromPyMC(json.dumps(table), (0, upper)))
        terms[f"{name}_variance"] = Term(InverseGamma(2, tau**2))
    terms["Delta2_mean"] = Term(Normal(*_PRIORS["Delta2"][:2]))  # its bounds are far away
    return terms | {"omega": Term(Uniform(0, 10))}


def step_law(p: Mapping[str, Any], e0: np.ndarray, xp: Any = NUMPY) -> tuple[Any, Any]:
    """Mean and deviation of the next gain. The arrays of `p` broadcast against `e0`."""
    delta1, delta2, delta3, delta4, k, z = (p[name] for name in CURVE)
    rise = xp.sigmoid(LOG_81 * ((e0 - delta1) / delta2 - 0.5))
    fall = xp.sigmoid(LOG_81 * ((e0 - delta1 - delta2 - delta3) / delta4 - 0.5))
    return k * rise + (z - k) * fall, p["omega"] * _scale(e0)


def _scale(e0: np.ndarray) -> np.ndarray:
    return np.interp(e0, list(_SCALE_BY_LEVEL), list(_SCALE_BY_LEVEL.values()))


def _bounds(name: str) -> tuple[float, float]:
    return _PRIORS[name][3:]


def _hierarchy(p: Mapping[str, Any], xp: Any) -> tuple[list[Any], list[Any]]:
    """The world's means and deviations of `_SAMPLED`, with a last axis for the populations."""
    means = [p[f"{name}_mean"][..., None] for name in _SAMPLED]
    return means, [xp.sqrt(p[f"{name}_variance"][..., None]) for name in _SAMPLED]


def _centre(name: str, mean: Any) -> Any:
    """Where `u` = 0 lies, from the lower bound. The data identify k, so it is partly centred."""
    return (mean + _K_CENTRING * (_USUAL_K - mean) if name == "k" else mean) - _bounds(name)[0]


def _curves(u: Any, means: Any, sds: Any, xp: Any) -> tuple[dict[str, Any], list[Any]]:
    """The parameters in CURVE from any real `u`, and the log prior of each row of `u`.

    They are truncated normals, but for the limit on the sum of the four widths, which as in
    bayesLife is not normalised for. Each width is at most what the earlier ones leave of that sum.
    """
    left, found, log_priors = _SPARE_WIDTH, {}, []
    for i, name in enumerate(_SAMPLED):
        lower, upper = bounds = _bounds(name)
        most = left if name in _WIDTHS else upper
        above, derivative = to_interval(u[i], _centre(name, means[i]), sds[i], most, xp)
        found[name], left = lower + above, left - above
        log_priors.append(log_prior_of_u(found[name], derivative, means[i], sds[i], bounds, xp))
    return found, log_priors


def _random_u(means: np.ndarray, sds: np.ndarray, rng: np.random.Generator, size: Any) -> Any:
    """Draw curves from the hierarchy, within the limit on their widths, and return their `u`."""
    means, sds, count = means.reshape(-1, 1), sds.reshape(-1, 1), size[-1]
    lower, upper = np.array([_bounds(name) for name in _SAMPLED]).T[..., None]
    is_width = np.isin(_SAMPLED, _WIDTHS)
    # Rejection sampling. Exponential tilting keeps it quick where the means' sum is over the limit.
    tilt = max(means[is_width].sum() - _WIDEST_CURVE, 0) / (sds[is_width] ** 2).sum()
    tilted, curves = means - tilt * sds**2 * is_width[:, None], np.empty((len(means), 0))
    for _ in range(_MOST_ROUNDS):
        z = rng.standard_normal((len(means), _PROPOSALS))
        proposed = truncated_normal(z, tilted, sds, lower, upper)
        spare = _WIDEST_CURVE - proposed[is_width].sum(axis=0)
        accepted = (spare > 0) & (rng.exponential(size=_PROPOSALS) >= tilt * spare)
        curves = np.hstack([curves, proposed[:, accepted]])
        if curves.shape[1] >= count:
            break
    else:
        raise InputError(f"These priors allow hardly any curve under {_WIDEST_CURVE:g} years wide.")
    u, left = np.empty(size), _SPARE_WIDTH
    for i, name in enumerate(_SAMPLED):
        above, most = curves[i, :count] - lower[i], left if is_width[i] else upper[i]
        u[i], left = from_interval(above, _centre(name, means[i]), sds[i], most), left - above
    return u


def _other_widths(p: Mapping[str, Any]) -> Any:
    """With Δ2, the level at which gains are half-way down. The data fix it far better than Δ2."""
    return p["Delta1_mean"] + p["Delta3_mean"] + p["Delta4_mean"] / 2


@dataclass(frozen=True)
class DoubleLogistic:
    series: Series
    priors: Mapping[str, Prior]

    @cached_property
    def terms(self) -> Terms:
        return Terms(curve_terms(), {}).with_priors(self.priors)

    @cached_property
    def steps(self) -> tuple[np.ndarray, np.ndarray]:
        """Women's e0 and its gain (population, step). The gain is NaN in a gap or a crisis."""
        e0 = self.series.periods.female
        gains, (least, most) = np.diff(e0), _FITTED_GAINS
        fitted = self.series.periods.observed & (gains >= least) & (gains <= most)
        return e0[:, :-1], np.where(fitted, gains, np.nan)

    def run(self) -> Run:
        usual = {"omega": 1.5, "Delta1_mean": 20.0, "Delta3_mean": 3.0, "k_mean": _USUAL_K}
        usual |= {f"{name}_variance": 50.0 for name in CURVE[:4]}
        usual |= {"k_variance": 1.5, "z_variance": 0.02, "half_way": 60.0}
        start = {name: value for name, value in usual.items() if name not in self.priors}
        spreads = [f"{name}_variance" for name in CURVE]
        return Run(
            "gains",
            "women's gains",
            self._model,
            self._label,
            start,
            spreads=spreads,
            accelerated=self._accelerated_model,
        )

    def _world(self) -> dict[str, Any]:
        """Declare the world's parameters in the current PyMC model."""
        from bayesmort.inference.sampler import named, pm

        terms = dict(self.terms.terms)
        if not isinstance(prior := terms.pop("Delta2_mean").prior, Normal):
            return self.terms.declare()
        p = Terms(terms, {}).declare()
        half_way = pm.Normal("half_way", prior.mu + _other_widths(p), prior.sigma)
        return p | {"Delta2_mean": named("Delta2_mean", half_way - _other_widths(p), {})}

    def _model(self) -> Any:
        from bayesmort.inference.sampler import pm, pt

        (e0, gains), names = self.steps, self.series.populations
        c, t = np.nonzero(np.isfinite(gains))
        ends = (self.series.periods.middle[c] - PERIOD * (gains.shape[1] - 1 - t)).astype(int)

        def logp(u: Any, means: Any, sds: Any) -> Any:
            return pt.stack(_curves(u, means, sds, pt)[1])

        with pm.Model(coords={"parameter": _SAMPLED, "population": names.tolist()}) as model:
            world = self._world()
            means, sds = map(pt.stack, _hierarchy(world, pt))
            each = {"dims": ("parameter", "population"), "shape": (len(_SAMPLED), len(names))}
            u = pm.CustomDist("u", means, sds, logp=logp, random=_random_u, **each)
            curves = _curves(u, means, sds, pt)[0]
            own = {n: pm.Deterministic(n, curves[n], dims="population")[c] for n in CURVE}
            mean, sd = step_law(world | own, e0[c, t], pt)
            pm.Normal("gains", mean, sd, **observed_as(gains[c, t], names[c], ends))
        return model

    def _accelerated_model(self) -> Any:
        from bayesmort.inference.accelerators.likelihoods.double_logistic import LIKELIHOOD
        from bayesmort.inference.accelerators.potential import kernel_potential
        from bayesmort.inference.sampler import pm, pt

        e0, gains = self.steps
        fitted = np.isfinite(gains)
        steps = np.stack([e0[fitted], gains[fitted], _scale(e0[fitted]) ** -2])
        bounds = np.append(0.0, fitted.sum(axis=1).cumsum())
        with pm.Model() as model:
            p = self._world()
            # A potential, so that the prior and the likelihood share one evaluation of the curves.
            u = pm.Flat("u", shape=(len(CURVE), len(e0)))
            found, log_priors = _curves(u, *_hierarchy(p, pt), pt)
            pm.Potential("countries", pt.add(*log_priors).sum())
            countries = pt.stack([found[name] for name in CURVE])
            kernel_potential("gains", LIKELIHOOD, [countries, p["omega"][None]], [steps, bounds])
        return model

    def _label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        if "half_way" in arrays:
            arrays = {**arrays, "Delta2_mean": arrays["half_way"] - _other_widths(arrays)}
        found = _curves(np.moveaxis(arrays["u"], 2, 0), *_hierarchy(arrays, NUMPY), NUMPY)[0]
        return self.terms.label(arrays).merge(self._labelled([found[name] for name in CURVE]))

    def _labelled(self, values: Sequence[np.ndarray]) -> xr.Dataset:
        dims = ("chain", "draw", "population")
        found = {name: (dims, v) for name, v in zip(CURVE, values, strict=True)}
        return xr.Dataset(found, {"population": self.series.populations})

    def given_world(self, world: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The curve of this one population, for each draw of a hierarchy that it does not move."""
        p, fitted = flat_draws(world), np.isfinite(self.steps[1])
        e0, gains = (each[fitted] for each in self.steps)
        means, sds = _hierarchy(p, NUMPY)

        def log_likelihood(z: np.ndarray) -> np.ndarray:
            found, log_priors = _curves(z[..., None] / LOGISTIC_SCALE, means, sds, NUMPY)
            mean, sd = step_law(found | {"omega": p["omega"][:, None]}, e0)
            misfit = (((gains - mean) / sd) ** 2).sum(axis=1) - (z**2).sum(axis=0)
            # The curve's prior replaces the standard normal one that the sampler assumes for z.
            return np.sum(log_priors, axis=0)[:, 0] - misfit / 2

        z = sample_given_world(log_likelihood, (len(CURVE), len(p["omega"])), rng)
        found = _curves(z[..., None] / LOGISTIC_SCALE, means, sds, NUMPY)[0]
        return self._labelled([found[name].reshape(world.sizes["chain"], -1, 1) for name in CURVE])
