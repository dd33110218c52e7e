"""The UN's model (Azose and Raftery 2015), with bayesMig's priors: an AR(1) for each population.

Inside, a rate is per person and step. Each population's mean is integrated out of the likelihood,
and drawn afterwards from its normal posterior.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtr

from bayesmort.errors import unknown_name
from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.priors import Prior, Uniform, require_within
from bayesmort.inference.settings import Run
from bayesmort.models.hierarchy.arrays import NUMPY
from bayesmort.models.hierarchy.observations import joint_distribution, observed_as, on_grid
from bayesmort.models.hierarchy.placing import sample_given_world
from bayesmort.models.migration.rates import Rates

WORLD = ("world_mean", "world_sd", "a", "b")
_OWN = ("chain", "draw", "population")
_PROPOSAL_WIDTH = 2.0

Parameters = Mapping[str, Any]


class _Sums(NamedTuple):
    """Each population's number of steps, mean rates before and after one, and centred products."""

    n: Any
    mean_x: Any
    mean_y: Any
    xx: Any
    xy: Any
    yy: Any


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

    def _sums_given(self, later: Any) -> _Sums:
        """`later` is (population, step): the rate after each step, and 0 if it was not observed."""
        seen = np.isfinite(self.observed) * 1.0
        n, x, y = (
            seen.sum(axis=1),
            self._unit * self.rates.filled[:, :-1] * seen,
            self._unit * later,
        )
        mean_x, mean_y = x.sum(axis=1) / n, y.sum(axis=1) / n
        x, y = (x - mean_x[:, None]) * seen, (y - mean_y[:, None]) * seen
        return _Sums(n, mean_x, mean_y, *((u * v).sum(axis=1) for u, v in ((x, x), (x, y), (y, y))))

    @cached_property
    def _sums(self) -> _Sums:
        return self._sums_given(np.nan_to_num(self.observed))

    def _log_likelihood(self, p: Parameters, xp: Any, sums: _Sums | None = None) -> Any:
        """Of each population, with its mean integrated out, and without the constant."""
        n, mean_x, mean_y, xx, xy, yy = sums or self._sums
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
        return self._sums.yy / self._sums.n + (0.5 * self._unit) ** 2

    def _a_and_b(self, depth: Any, share: Any, xp: Any) -> tuple[Any, Any]:
        """The uniform priors of a and b, from variables that are less dependent as a nears 1."""
        return 1 + 9 * xp.exp(-depth * share), 9 * _reach(self.rates.step) * xp.exp(-depth)

    def run(self, priors: Mapping[str, Prior]) -> Run:
        start = {"variance": self._rough_variance, "world_sd": 4 * self._unit, "depth": 10.0}
        return Run("migration", "migration", lambda: self._model(priors), self._label, start)

    def _model(self, priors: Mapping[str, Prior]) -> Any:
        from bayesmort.inference.sampler import pm, pt

        each = {"dims": "population", "shape": len(self.rates.rate)}
        seen = np.isfinite(self.observed)
        c, t = np.nonzero(seen)

        def logp(rates: Any, p: Parameters) -> Any:
            sums = self._sums_given(on_grid(rates, seen))
            constant = sums.n * np.log(self._unit / np.sqrt(2 * np.pi)) - np.log(sums.n) / 2
            return self._log_likelihood(p, pt, sums).sum() + constant.sum()

        def random(p: Parameters, rng: np.random.Generator) -> np.ndarray:
            mu = rng.normal(p["world_mean"], p["world_sd"], len(seen))
            centre, scale, _ = self.past_laws({**p, "mu": mu})
            return rng.normal(centre, scale)[seen]

        with pm.Model(coords={"population": self.rates.populations.tolist()}) as model:
            a, b = self._a_and_b(pm.Gamma("depth", 2.0, 1.0), pm.Uniform("share", 0, 1), pt)
            a, b = pm.Deterministic("a", a), pm.Deterministic("b", b)
            p = {
                **replaceable_terms(self.rates.step).with_priors(priors).declare(),
                "phi": pm.Uniform("phi", 0, 1, **each),
                "variance": pm.InverseGamma("variance", a, b, **each),
            }
            labels = self.rates.populations[c], self.rates.years[t + 1]
            joint_distribution(
                "rates", p, logp, random, **observed_as(self.observed[seen], *labels)
            )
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
