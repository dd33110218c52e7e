"""PyMC's distributions as priors: stored exactly, and evaluated rightly on the tape."""

import json
import pickle

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference.accelerators.tape.density import Density
from bayesmort.inference.sampler import pm, random_variable
from bayesmort.inference.sampler.distributions import NAMES
from bayesmort.inference.sampler.standard import GraphDensity
from bayesmort.models.registry import MODELS

# Each is written as PyMC's documentation has it, with no two arguments alike.
ARGUMENTS = {
    "AsymmetricLaplace": {"kappa": 2, "mu": 0.3, "b": 0.7},
    "Beta": {"mu": 0.3, "sigma": 0.1},
    "Cauchy": {"alpha": 0.3, "beta": 2},
    "ChiSquared": {"nu": 3},
    "ExGaussian": {"mu": 0.3, "sigma": 2, "nu": 0.7},
    "Exponential": {"lam": 3},
    "Flat": {},
    "Gamma": {"alpha": 2, "beta": 3},
    "Gumbel": {"mu": 0.3, "beta": 2},
    "HalfCauchy": {"beta": 2},
    "HalfFlat": {},
    "HalfNormal": {"tau": 4},
    "HalfStudentT": {"nu": 3, "sigma": 2},
    "Interpolated": {"x_points": np.array([0, 1, 3.0]), "pdf_points": np.array([1, 2, 0.5])},
    "InverseGamma": {"alpha": 3, "beta": 2},
    "Kumaraswamy": {"a": 2, "b": 3},
    "Laplace": {"mu": 0.3, "b": 2},
    "LogNormal": {"mu": 0.3, "sigma": 2},
    "Logistic": {"mu": 0.3, "s": 2},
    "LogitNormal": {"mu": 0.3, "sigma": 2},
    "Mixture": {"w": [0.3, 0.7], "comp_dists": [pm.Normal.dist(0, 2), pm.Laplace.dist(1, 3)]},
    "Moyal": {"mu": 0.3, "sigma": 2},
    "Normal": {"mu": 0.3, "tau": 4},
    "Pareto": {"alpha": 3, "m": 2},
    "Rice": {"nu": 3, "sigma": 2},
    "SkewNormal": {"alpha": 3, "mu": 0.3, "sigma": 2},
    "SkewStudentT": {"a": 3, "b": 4, "mu": 0.3, "sigma": 2},
    "StudentT": {"nu": 4, "mu": -0.6, "sigma": 0.3},
    "Triangular": {"lower": 0.3, "c": 1, "upper": 3},
    "Truncated": {"dist": pm.Gamma.dist(2, 3), "upper": 1.5},
    "TruncatedNormal": {"mu": 0.3, "sigma": 2, "lower": 0},
    "Uniform": {"lower": 0.3, "upper": 2},
    "VonMises": {"mu": 0.3, "kappa": 2},
    "Wald": {"mu": 2, "lam": 3},
    "Weibull": {"alpha": 2, "beta": 3},
}
# The rest may fall back, depending on how a release of PyMC writes them.
ON_THE_TAPE = {"Cauchy", "Exponential", "Gamma", "HalfStudentT", "Laplace", "StudentT", "Weibull"}


def prior_of(distribution):
    return bm.RandomWalk(drift=distribution).drift


def test_every_distribution_is_tried():
    assert set(NAMES) - set(ARGUMENTS) == {"PolyaGamma"}  # which needs a package of its own


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.slow
def test_a_distribution_is_stored_and_has_pytensors_gradient_on_the_tape(name):
    model = bm.LeeCarter(k=bm.RandomWalk(drift=getattr(pm, name).dist(**ARGUMENTS[name])))
    assert bm.read_spec(json.loads(json.dumps(model._specification(), allow_nan=False))) == model
    assert pickle.loads(pickle.dumps(model)) == model and hash(model)
    with pm.Model() as ours:
        random_variable("x", [model.k.drift])
    try:
        tape = Density(ours, {})
    except NotImplementedError:
        assert name not in ON_THE_TAPE
        return
    graph = GraphDensity(ours, {})
    for point in tape.centre + np.array([[-1.1], [0.4]]):
        np.testing.assert_allclose(np.append(*tape(point)), np.append(*graph(point)), 1e-6, 1e-9)


@pytest.mark.parametrize(
    "distribution, law",
    [
        (pm.Gamma.dist(mu=2, sigma=1), stats.gamma(4, scale=0.5)),
        (pm.SkewNormal.dist(alpha=3, mu=-1, sigma=2), stats.skewnorm(3, -1, 2)),
        (pm.Truncated.dist(pm.Exponential.dist(2), upper=1), stats.truncexpon(2, scale=0.5)),
    ],
)
def test_draws_and_support_are_scipys(distribution, law):
    prior = prior_of(distribution)
    assert prior.support == pytest.approx(law.support())
    assert stats.kstest(prior.draw(np.random.default_rng(0), (50, 40)).ravel(), law.cdf)[1] > 0.01


def test_a_table_is_the_same_prior_as_python():
    table = {"model": "tvf", "k": {"volatility": {"prior": "Gamma", "alpha": 2, "beta": 3}}}
    model = bm.TVF(k=bm.LocalTrend(volatility=pm.Gamma.dist(2, 3)))
    assert bm.read_spec(table) == model
    assert model.describe_priors()["volatility[k]"] == "Gamma(alpha=2, beta=3)"
    assert prior_of(pm.Normal.dist(1, tau=4)) == bm.Normal(np.float32(1), 0.5)


@pytest.mark.parametrize("name", [n for n, model in MODELS.items() if hasattr(model, "priors")])
def test_every_model_with_named_priors_takes_pymcs(name):
    model, prior = MODELS[name], pm.Kumaraswamy.dist(2, 3)
    term = next(term for term in reversed(model.describe_priors()) if "[" not in term)
    changed = bm.read_spec(model._specification() | {"priors": {}})
    changed = type(model)(**vars(changed) | {"priors": {term: prior}})
    assert changed.describe_priors()[term] == "Kumaraswamy(a=2, b=3)"


@pytest.mark.parametrize(
    "make, cause",
    [
        (lambda: bm.AR1(volatility=pm.StudentT.dist(nu=4)), "does not respect"),
        (lambda: bm.AR1(persistence=pm.Gamma.dist(2, 2)), "does not respect"),
        (lambda: prior_of(pm.Poisson.dist(2)), "continuous"),
        (lambda: prior_of(2 * pm.Gamma.dist(2, 2)), "named"),
        (lambda: prior_of(pm.Gamma.dist(-2, 2)), "alpha > 0"),
        (lambda: prior_of(pm.Gamma.dist([1, 2], 2)), "one number"),
        (lambda: prior_of(pm.Laplace.dist(pm.Normal.dist(), 1)), "must be numbers"),
        (lambda: from_table(prior="Gama"), "Did you mean 'Gamma'"),
        (lambda: from_table(prior="Gamma", alpha=1, betta=2), "Did you mean 'beta'"),
        (lambda: from_table(prior="Gamma", alpha=1), "k.drift: PyMC refuses"),
        (lambda: from_table(prior="Gamma", alpha=1, beta="2"), "finite numbers"),
    ],
)
def test_what_cannot_be_a_prior_is_refused(make, cause):
    with pytest.raises(bm.InputError, match=cause):
        make()


def from_table(**table):
    return bm.read_spec({"model": "lc", "k": {"drift": table}})
