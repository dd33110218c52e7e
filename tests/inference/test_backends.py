"""The routes to NUTS, against a posterior in closed form, and the PyMC models that users get."""

import sys
from dataclasses import replace

import numba
import numpy as np
import nutpie
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference.accelerators.kernels import Likelihood
from bayesmort.inference.accelerators.likelihoods import gaussian_likelihood
from bayesmort.inference.accelerators.tape.density import Density
from bayesmort.inference.sampler import pm
from bayesmort.inference.sampler.run import _density
from bayesmort.inference.sampler.standard import NutpieDensity
from support import planned_runs, synthetic

pytestmark = pytest.mark.slow

SKEWED = {"alpha": -4, "mu": -2.2, "sigma": 0.3}


@pytest.fixture(scope="module")
def women():
    return synthetic().sel(sex=["female"])


@pytest.mark.parametrize("backend", ["tape", "pymc"])
def test_a_skewed_prior_gives_the_posterior_of_quadrature(backend, women):
    """The tape lacks SkewNormal, so its case is that of nutpie's own compiler."""
    k = bm.RandomWalk(
        drift=pm.SkewNormal.dist(**SKEWED), volatility=pm.Gamma.dist(4, 3), transitory=False
    )
    fit = bm.LeeCarter(k=k, sampler=bm.Sampler(600, 300, 2, backend=backend)).fit(women, seed=1)
    assert any("The tape was not used" in note for note in fit.notes) == (backend == "tape")
    steps = np.diff(fit.history["k"].squeeze())
    drift, sd = np.meshgrid(np.linspace(-4, -1, 300), np.linspace(0.3, 6, 300), indexing="ij")
    density = stats.skewnorm(*SKEWED.values()).pdf(drift) * stats.gamma(4, scale=1 / 3).pdf(sd)
    density *= stats.norm(drift[..., None], sd[..., None]).pdf(steps).prod(axis=-1)
    for name, grid in (("drift", drift), ("volatility", sd)):
        mean = np.average(grid, weights=density)
        spread = np.sqrt(np.average((grid - mean) ** 2, weights=density))
        error = spread / np.sqrt(fit.convergence.ess_bulk)
        assert fit.posterior[name].mean() == pytest.approx(mean, abs=4 * error)
        assert fit.posterior[name].std() == pytest.approx(spread, abs=4 * error)


def test_an_unknown_nutpie_gets_its_own_compiler(women, monkeypatch):
    (run,) = planned_runs(bm.LeeCarter(), women)
    monkeypatch.setattr(nutpie, "__version__", "0.99.0")
    density, (note,) = _density(run, bm.Sampler())
    assert isinstance(density, NutpieDensity) and "nutpie 0.99.0" in note


def test_by_default_the_tape_samples_and_the_plain_model_is_not_built(women):
    (run,) = planned_runs(bm.LeeCarter(), women)
    density, notes = _density(replace(run, build=None), bm.Sampler())
    assert isinstance(density, Density) and not notes


@pytest.fixture
def no_accelerators(monkeypatch):
    """Importing any of them fails."""
    for name in [name for name in sys.modules if ".accelerators" in name]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "bayesmort.inference.accelerators", None)


@pytest.mark.parametrize("backend", ["tape", "pymc"])
def test_a_kernel_that_numba_refuses_gives_way_to_the_plain_model(backend, women, monkeypatch):
    def refused(*_):
        return object()

    broken = Likelihood(numba.njit(refused), refused)
    monkeypatch.setattr(gaussian_likelihood, "LIKELIHOOD", broken)
    (run,) = planned_runs(bm.LeeCarter(), women)
    density, notes = _density(run, bm.Sampler(backend=backend))
    assert density.model.observed_RVs and np.isfinite(density(density.centre)[0])
    assert "The plain model was sampled" in notes[0]


def test_without_accelerators_a_fit_and_its_projection_go_on_and_say_so(women, no_accelerators):
    fit = bm.LeeCarter(sampler=bm.Sampler(400, 300, 2)).fit(women, seed=1)
    assert any("The plain model was sampled" in note for note in fit.notes)
    steps = np.diff(fit.history["k"].squeeze())
    # Under so wide a prior, the drift's posterior is centred on the mean step.
    assert fit.posterior["drift"].mean() == pytest.approx(steps.mean(), abs=stats.sem(steps) / 2)
    with pytest.warns(RuntimeWarning, match="plain algebra"):
        k = fit.project(2010, 400).trajectories["k"]
    expected = fit.history["k"].sel(year=2009).item() + steps.mean()
    assert k.mean() == pytest.approx(expected, abs=steps.std() / 3)


@pytest.mark.filterwarnings("error:A compiled kernel")
def test_switched_off_the_accelerators_are_not_even_imported(women, no_accelerators):
    model, rng = bm.LeeCarter(sampler=bm.Sampler(accelerate=False)), np.random.default_rng(0)
    part = model._part(model._prepare(women)[0])
    density, notes = _density(*part.plan(), model.sampler)
    assert isinstance(density, NutpieDensity) and density.model.observed_RVs and not notes
    lasting, _ = part.indices.simulate(part.indices.terms.draw_prior(rng, 2), rng, 3)
    assert np.isfinite(lasting).all()


def test_one_chain_can_converge(women):
    fit = bm.LeeCarter(sampler=bm.Sampler(draws=3000, chains=1)).fit(women, seed=1)
    assert fit.convergence.converged and any("one chain" in note for note in fit.notes)


def test_build_gives_a_model_for_each_run(utopia, women):
    assert isinstance(bm.LeeCarter().build(women), pm.Model)
    assert list(bm.LeeCarter().build(utopia)) == ["Utopia, female", "Utopia, male"]
    assert list(bm.TVF().build(utopia)) == ["indices", "residual"]
    world = bm.example_data("world_tfr5")
    assert list(bm.HierarchicalTFR().build(world)) == ["decline", "recovery"]
    with pytest.raises(bm.InputError, match="hierarchy='data'"):
        bm.HierarchicalTFR().build(world.isel(population=[0]))
    with pytest.raises(bm.InputError, match="deterministic"):
        bm.Ishii2014().build(women)


def prior_draws(model):
    interpreted = {"mode": pm.pytensorf.pytensor.compile.mode.Mode("py", "fast_compile")}
    found = pm.sample_prior_predictive(400, model, random_seed=1, compile_kwargs=interpreted)
    return found["prior"]


def test_pymc_draws_the_printed_priors(women):
    prior = prior_draws(
        bm.TVF(k=bm.RandomWalk(volatility=bm.LogNormal(1, 2))).build(women)["indices"]
    )
    logs = np.log(prior["volatility"].sel(index="k")).to_numpy().ravel()
    assert stats.kstest(logs, stats.norm(1, 2).cdf)[1] > 0.01
    prior = prior_draws(bm.PoissonLeeCarter(ages=(60, 63)).build(women))
    b = prior["b"].to_numpy().reshape(-1, 4)
    np.testing.assert_allclose(b.sum(axis=1), 1)
    # Independent Normal(1/4, 1/4), given their sum.
    np.testing.assert_allclose(np.cov(4 * b.T), np.eye(4) - 1 / 4, atol=0.2)
    steps = (prior["k"].diff("year") / 4 - prior["drift"]) / prior["volatility"]
    assert stats.kstest(steps.to_numpy().ravel(), stats.norm.cdf)[1] > 0.01


@pytest.mark.filterwarnings("ignore")
def test_pymc_itself_samples_and_draws_the_built_model(women):
    model = bm.LeeCarter().build(women)
    assert "volatility" in pm.model_to_graphviz(model).source
    trace = pm.sample(400, tune=300, chains=1, random_seed=1, model=model, progressbar=False)
    steps = np.diff(bm.LeeCarter()._part(women).history["k"].squeeze())
    # Under so wide a prior, the drift's posterior is centred on the mean step.
    assert trace["posterior"]["drift"].mean() == pytest.approx(
        steps.mean(), abs=stats.sem(steps) / 2
    )
