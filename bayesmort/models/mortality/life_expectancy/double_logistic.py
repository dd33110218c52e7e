"""bayesLife's model of women's e0: a double-logistic gain for each country."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.accelerators.likelihoods.double_logistic import LIKELIHOOD, LOG_81
from bayesmort.inference.parameter_table import Term, Terms, flat_draws
from bayesmort.inference.priors import FromPyMC, InverseGamma, Normal, Prior, Uniform
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.arrays import NUMPY, normal_cdf
from bayesmort.models.hierarchy.placing import sample_given_world
from bayesmort.models.mortality.life_expectancy.series import Series

# bayesLife's defaults since 2023: the prior mean and deviation of the world's mean, the root of
# the rate of its precision, and a country's bounds. bayesLife lets the two ramps, Δ2 and Δ4,
# shrink to cliffs, on which NUTS diverges.
_PRIORS = {
    "Delta1": (13.2183, 12.2311, 19.1568, 0, 100),
    "Delta2": (40.9121, 7.8385, 22.4103, 5, 100),
    "Delta3": (9.4620, 13.7835, 14.8666, 0, 50),
    "Delta4": (22.1044, 5.6280, 21.5181, 5, 100),
    "k": (2.7478, 2.7677, 2.7678, 0, 10),
    "z": (0.6270, 0.0714, 0.2650, 0, 0.653),
}
CURVE = tuple(_PRIORS)
_WIDEST_CURVE = 86.0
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
_LOGISTIC_WIDTH = 0.6  # of the logistic that is most like a standard normal


def curve_terms() -> dict[str, Term]:
    terms = {}
    for name, (mu, sigma, tau, _, upper) in _PRIORS.items():
        # From its table, which unlike `pm.TruncatedNormal.dist` does not import PyMC.
        table = {"prior": "TruncatedNormal", "mu": mu, "sigma": sigma, "lower": 0, "upper": upper}
        terms[f"{name}_mean"] = Term(FromPyMC(json.dumps(table), (0, upper)))
        terms[f"{name}_variance"] = Term(InverseGamma(2, tau**2))
    terms["Delta2_mean"] = Term(Normal(*_PRIORS["Delta2"][:2]))  # its bounds are far away
    return terms | {"omega": Term(Uniform(0, 10))}


def step_law(p: Mapping[str, np.ndarray], e0: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Mean and deviation of the next gain. The arrays of `p` broadcast against `e0`."""
    first, second, third, fourth, k, z = (p[name] for name in CURVE)
    rise = NUMPY.sigmoid(LOG_81 * ((e0 - first) / second - 0.5))
    fall = NUMPY.sigmoid(LOG_81 * ((e0 - first - second - third) / fourth - 0.5))
    return k * rise + (z - k) * fall, p["omega"] * _scale(e0)


def _scale(e0: np.ndarray) -> np.ndarray:
    return np.interp(e0, list(_SCALE_BY_LEVEL), list(_SCALE_BY_LEVEL.values()))


def _between(u: Any, centre: Any, width: Any, top: Any, xp: Any) -> tuple[Any, Any]:
    """A logistic variable between 0 and `top`, from a standard one, and the slope of that map."""
    low, high = xp.sigmoid(-centre / width), xp.sigmoid((top - centre) / width)
    share = xp.sigmoid(u)
    part = (high - low) * share
    quantile = low + part
    rest = 1 - quantile
    return centre + width * xp.log(quantile / rest), width * part * (1 - share) / (quantile * rest)


def _curves(p: Mapping[str, Any], u: Any, xp: Any) -> tuple[dict[str, Any], Any]:
    """The parameters in CURVE from any real `u`, and the log prior of `u`.

    They are truncated normals, but for the limit on the sum of the four widths, which as in
    bayesLife is not normalised for. Each width takes its part of the room that is left.
    """
    room = _WIDEST_CURVE - sum(prior[3] for prior in _PRIORS.values())
    found, log_prior = {}, 0
    for i, name in enumerate(("Delta2", "Delta4", "Delta1", "Delta3", "k", "z")):
        mean, sd = p[f"{name}_mean"][..., None], xp.sqrt(p[f"{name}_variance"][..., None])
        lower, upper = _PRIORS[name][3:]
        centre = mean + _K_CENTRING * (_USUAL_K - mean) if name == "k" else mean
        top = room if i < 4 else upper
        above, slope = _between(u[i], centre - lower, _LOGISTIC_WIDTH * sd, top, xp)
        found[name], room = lower + above, room - above
        mass = normal_cdf((upper - mean) / sd, xp) - normal_cdf((lower - mean) / sd, xp)
        log_prior = log_prior + xp.log(slope / (sd * mass)) - ((found[name] - mean) / sd) ** 2 / 2
    return found, log_prior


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
        return Run("gains", "women's gains", self._model, self._label, start, spreads=spreads)

    def _model(self) -> Any:
        from bayesmort.inference.accelerators.potential import kernel_potential
        from bayesmort.inference.sampler import named, pm, pt

        e0, gains = self.steps
        fitted = np.isfinite(gains)
        steps = np.stack([e0[fitted], gains[fitted], _scale(e0[fitted]) ** -2])
        bounds = np.append(0.0, fitted.sum(axis=1).cumsum())
        terms = dict(self.terms.terms)
        with pm.Model() as model:
            if isinstance(prior := terms["Delta2_mean"].prior, Normal):
                del terms["Delta2_mean"]
                p = Terms(terms, {}).declare()
                half_way = pm.Normal("half_way", prior.mu + _other_widths(p), prior.sigma)
                p["Delta2_mean"] = named("Delta2_mean", half_way - _other_widths(p), {})
            else:
                p = self.terms.declare()
            u = pm.Normal("u", shape=(len(CURVE), len(e0)))
            found, log_prior = _curves(p, u, pt)
            pm.Potential("countries", log_prior.sum() + (u**2).sum() / 2)  # in place of the normal
            countries = pt.stack([found[name] for name in CURVE])
            kernel_potential("gains", LIKELIHOOD, [countries, p["omega"][None]], [steps, bounds])
        return model

    def _label(self, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
        if "half_way" in arrays:
            arrays = {**arrays, "Delta2_mean": arrays["half_way"] - _other_widths(arrays)}
        found = _curves(arrays, np.moveaxis(arrays["u"], 2, 0), NUMPY)[0]
        return self.terms.label(arrays).merge(self._labelled([found[name] for name in CURVE]))

    def _labelled(self, values: Sequence[np.ndarray]) -> xr.Dataset:
        dims = ("chain", "draw", "population")
        found = {name: (dims, v) for name, v in zip(CURVE, values, strict=True)}
        return xr.Dataset(found, {"population": self.series.populations})

    def given_world(self, world: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """The curve of this one population, for each draw of a hierarchy that it does not move."""
        p, fitted = flat_draws(world), np.isfinite(self.steps[1])
        e0, gains = (each[fitted] for each in self.steps)

        def log_likelihood(z: np.ndarray) -> np.ndarray:
            found, log_prior = _curves(p, z[..., None] / _LOGISTIC_WIDTH, NUMPY)
            mean, sd = step_law(found | {"omega": p["omega"][:, None]}, e0)
            misfit = (((gains - mean) / sd) ** 2).sum(axis=1) - (z**2).sum(axis=0)
            return log_prior[:, 0] - misfit / 2

        z = sample_given_world(log_likelihood, (len(CURVE), len(p["omega"])), rng)
        found = _curves(p, z[..., None] / _LOGISTIC_WIDTH, NUMPY)[0]
        return self._labelled([found[name].reshape(world.sizes["chain"], -1, 1) for name in CURVE])
