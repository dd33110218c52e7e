"""The UN's model (Azose and Raftery 2015), with bayesMig's priors: an AR(1) for each population.

Inside, a rate is per person and step. Each population's mean is integrated out for the sampler.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesmort.errors import unknown_name
from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Prior, Uniform, require_within
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.arrays import NUMPY
from bayesmort.models.hierarchy.placing import sample_given_world
from bayesmort.models.migration.rates import Rates

WORLD = ("world_mean", "world_sd", "a", "b")
_OWN = ("chain", "draw", "population")
_PROPOSAL_WIDTH = 2.0

Parameters = Mapping[str, Any]


def _reach(step: int) -> float:
    return step / 10


def replaceable_terms(step: int) -> Terms:
    reach = _reach(step)
    priors = {"world_mean": Uniform(-reach, reach), "world_sd": Uniform(0, reach)}
    return Terms({name: Term(prior) for name, prior in priors.items()}, {})


def check_priors(priors: Mapping[str, Prior]) -> None:
    lowest = {"world_mean": -np.inf, "world_sd": 0}
    for name, prior in priors.items():
        if name not in lowest:
            raise unknown_name("replaceable prior", name, lowest)
        require_within(name, prior, lowest[name], np.inf)


def fixed_priors(step: int) -> dict[str, str]:
    return {
        "a": "Uniform(1, 10)",
        "b": f"Uniform(0, {_reach(step)} (a - 1))",
        "mu[population]": "Normal(world_mean, world_sd)",
        "phi[population]": "Uniform(0, 1)",
        "variance[population]": "InverseGamma(a, b)",
    }


@dataclass(frozen=True)
class Autoregression:
    rates: Rates

    @property
    def _unit(self) -> float:
        return self.rates.step / 1000

    @property
    def observed(self) -> np.ndarray:
        return self.rates.rate[:, 1:] + 0 * self.rates.rate[:, :-1]

    @cached_property
    def _sums(self) -> tuple[np.ndarray, ...]:
        """The number of steps, the means before and after one, and their centred products."""
        seen = np.isfinite(self.observed)
        n, values = seen.sum(axis=1) * 1.0, self._unit * self.rates.filled
        x, y = values[:, :-1], values[:, 1:]
        mean_x, mean_y = ((each * seen).sum(axis=1) / n for each in (x, y))
        x, y = (x - mean_x[:, None]) * seen, (y - mean_y[:, None]) * seen
        return n, mean_x, mean_y, *((u * v).sum(axis=1) for u, v in ((x, x), (x, y), (y, y)))

    def _log_likelihood(self, p: Parameters, xp: Any) -> Any:
        n, mean_x, mean_y, xx, xy, yy = self._sums
        phi, variance = p["phi"], p["variance"]
        spread = variance / n + ((1 - phi) * p["world_sd"]) ** 2
        return -0.5 * (
            (n - 1) * xp.log(variance)
            + (yy - 2 * phi * xy + phi**2 * xx) / variance
            + xp.log(spread)
            + (mean_y - phi * mean_x - (1 - phi) * p["world_mean"]) ** 2 / spread
        )

    @property
    def _rough_variance(self) -> np.ndarray:
        return self._sums[-1] / self._sums[0] + (0.5 * self._unit) ** 2

    def _a_and_b(self, depth: Any, share: Any, xp: Any) -> tuple[Any, Any]:
        """The same joint prior, without the ridge that the bound on b makes as a nears 1."""
        return 1 + 9 * xp.exp(-depth * share), 9 * _reach(self.rates.step) * xp.exp(-depth)

    def run(self, priors: Mapping[str, Prior]) -> Run:
        start = {"variance": self._rough_variance, "world_sd": 4 * self._unit, "depth": 10.0}
        return Run("migration", "migration", lambda: self._model(priors), self._label, start)

    def _model(self, priors: Mapping[str, Prior]) -> Any:
        from bayesmort.inference.sampler import pm, pt

        each = {"dims": "population", "shape": len(self.rates.rate)}
        with pm.Model(coords={"population": self.rates.populations.tolist()}) as model:
            a, b = self._a_and_b(pm.Gamma("depth", 2.0, 1.0), pm.Uniform("share", 0, 1), pt)
            a, b = pm.Deterministic("a", a), pm.Deterministic("b", b)
            p = {
                **replaceable_terms(self.rates.step).with_priors(priors).declare(),
                "phi": pm.Uniform("phi", 0, 1, **each),
                "variance": pm.InverseGamma("variance", a, b, **each),
            }
            pm.Potential("rates", self._log_likelihood(p, pt).sum())
        return model

    def _label(self, arrays: dict[str, np.ndarray]) -> xr.Dataset:
        arrays["a"], arrays["b"] = self._a_and_b(arrays["depth"], arrays["share"], NUMPY)
        return xr.Dataset(
            {
                name: (_OWN[: arrays[name].ndim], arrays[name])
                for name in (*WORLD, "phi", "variance")
            },
            {"population": self.rates.populations},
        )

    def given_world(self, world: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        """One population's phi and variance, for each draw of the world."""
        p = {name: world[name].to_numpy().ravel().astype(float) for name in WORLD}

        def own(z: np.ndarray) -> dict[str, np.ndarray]:
            variance = self._rough_variance * np.exp(_PROPOSAL_WIDTH * z[1])
            return {"phi": ndtr(z[0]), "variance": variance}

        def weight(z: np.ndarray) -> np.ndarray:
            found = own(z)
            # The variance's prior takes the place of the normal one that the sampler assumes.
            prior = -p["a"] * np.log(found["variance"]) - p["b"] / found["variance"] + z[1] ** 2 / 2
            return self._log_likelihood(p | found, NUMPY) + prior

        found = own(sample_given_world(weight, (2, len(p["a"])), rng))
        return xr.Dataset(
            {name: (_OWN, v.reshape(*world["a"].shape, 1)) for name, v in found.items()},
            {"population": self.rates.populations},
        )

    def with_means(self, posterior: xr.Dataset, rng: np.random.Generator) -> xr.Dataset:
        n, mean_x, mean_y, *_ = self._sums
        phi, variance = (
            posterior[name].transpose(*_OWN).to_numpy() for name in ("phi", "variance")
        )
        mean, sd = (posterior[name].to_numpy()[..., None] for name in WORLD[:2])
        precision = 1 / sd**2 + n * (1 - phi) ** 2 / variance
        centre = (mean / sd**2 + n * (1 - phi) * (mean_y - phi * mean_x) / variance) / precision
        return posterior.assign(mu=(_OWN, rng.normal(centre, precision**-0.5)))

    def past_laws(self, p: Parameters) -> tuple[np.ndarray, np.ndarray, float]:
        mu, phi = p["mu"][..., None] / self._unit, p["phi"][..., None]
        sd = np.sqrt(p["variance"])[..., None] / self._unit
        return mu + phi * (self.rates.filled[:, :-1] - mu), sd, np.inf

    def simulate(self, p: Parameters, errors: np.ndarray) -> np.ndarray:
        """Rates from standard normal `errors`. Both are (step, draw, population)."""
        mu, sd = p["mu"] / self._unit, np.sqrt(p["variance"]) / self._unit
        rates, rate = np.empty(errors.shape), self.rates.filled[:, -1]
        for t, error in enumerate(errors):
            rates[t] = rate = mu + p["phi"] * (rate - mu) + sd * error
        return rates
