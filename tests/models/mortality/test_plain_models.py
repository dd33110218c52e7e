"""The plain PyMC models of mortality: their densities against the kernels', and their draws."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.inference.sampler import pm
from bayesmort.inference.sampler.evaluation import evaluated
from support import assert_plain_equals_accelerated, planned_runs, synthetic

# Compiling would take longer than these few draws.
INTERPRETED = {"compile_kwargs": {"mode": pm.pytensorf.pytensor.compile.mode.Mode("py", None)}}
MIXED = bm.TVF(k=bm.Curve(), S=bm.AR1(), g=bm.Regression(), shocks=[2016])


def recent(names="A"):
    return synthetic(*names, years=range(2011, 2022))


def women():
    """With fractional deaths, and a cell without exposure."""
    data = synthetic(size=1e3).sel(sex=["female"], year=slice(1998, None))
    return (data * 0.9).where((data["year"] != 2003) | (data["age"] != 62))


def migration():
    moves = 1000 + 300 * np.random.default_rng(0).standard_normal((1, 25))
    coords = {"population": ["A"], "year": np.arange(1990, 2015)}
    return xr.Dataset({"migration": (("population", "year"), moves)}, coords)


CASES = {
    "tvf": lambda: (bm.TVF(), recent()),
    "pooled, with other laws and a missing year": lambda: (MIXED, recent("AB")),
    "lee-carter": lambda: (bm.LeeCarter(), women()),
    "migration": lambda: (bm.MigrationAR1(), migration()),
    "poisson": lambda: (bm.RenshawHaberman(ages=(60, 66)), women()),
    "binomial": lambda: (bm.CairnsBlakeDowd(ages=(60, 66), likelihood="binomial"), women()),
    "negative binomial": lambda: (bm.M7(ages=(60, 66), likelihood="negative_binomial"), women()),
}


@pytest.fixture(params=[*CASES, "portfolio"])
def case(request):
    if request.param in CASES:
        return CASES[request.param]()
    nation = request.getfixturevalue("tvf_fit").project(2015, 20)
    return bm.Portfolio(nation), women().sel(age=slice(60, 66))


@pytest.mark.slow
def test_the_plain_density_is_the_accelerated_one(case, monkeypatch):
    # Both forms give a missing year a vast variance, which leaves seven exact digits.
    # A smaller one lets the formulas be compared more closely.
    monkeypatch.setattr("bayesmort.models.dynamics.panel._MISSING", 1.0)
    assert_plain_equals_accelerated(*case)


def test_pymc_draws_data_from_the_prior_and_from_given_parameters(case):
    model, data = case
    built = model.build(data)
    for each in built.values() if isinstance(built, dict) else [built]:
        assert each.observed_RVs and not each.potentials
        prior = pm.sample_prior_predictive(2, each, random_seed=1, **INTERPRETED)
        parameters = xr.Dataset(dict(prior["prior"].data_vars))
        again = pm.sample_posterior_predictive(
            parameters, each, random_seed=2, progressbar=False, **INTERPRETED
        )
        for rv in each.observed_RVs:
            seen = prior["observed_data"][rv.name]
            for drawn in prior["prior_predictive"][rv.name], again["posterior_predictive"][rv.name]:
                assert drawn.dims == ("chain", "draw", *seen.dims) and "year" in seen.dims
                assert np.isfinite(drawn).all() and (drawn != seen).any()


def drawn_at(model, free, name, count):
    """Draws of an observed variable, given the values of the free ones."""
    node, rng = model[name].owner, np.random.default_rng(1)
    given = {rv: free[rv.name] for rv in model.free_RVs}
    parameters = [evaluated(each, given) for each in node.op.dist_params(node)]
    return np.array([node.op.rng_fn(rng, *parameters, None) for _ in range(count)])


def test_draws_of_the_integrated_series_are_those_of_the_simulated_processes():
    indices, count = MIXED._part(MIXED._prepare(recent("AB"))[0]).indices, 1500
    model = indices.pymc_model()
    values = pm.draw(model.free_RVs, random_seed=1, **INTERPRETED["compile_kwargs"])
    free = {rv.name: value for rv, value in zip(model.free_RVs, values, strict=True)}
    labelled = indices.terms.label({name: value[None, None] for name, value in free.items()})
    p = {name: np.nan_to_num(x[0].to_numpy()).repeat(count, 0) for name, x in labelled.items()}
    simulated = indices.replicate(p, np.random.default_rng(2)).mean(axis=1).swapaxes(0, 1)
    drawn, known = drawn_at(model, free, "mean", count), indices.years != 2016
    assert np.ptp(drawn[:, :, ~known], axis=0).max() == 0
    one, other = (np.diff(x[:, :, known], axis=2).reshape(count, -1) for x in (drawn, simulated))
    assert stats.ttest_ind(one, other).pvalue.min() > 0.001 / one.shape[1]
    scale = np.outer(other.std(axis=0), other.std(axis=0))
    # The standard error of each difference is at most 2 / √count.
    assert np.abs((np.cov(one.T) - np.cov(other.T)) / scale).max() < 5 * 2 / count**0.5


def test_drawn_deaths_have_the_negative_binomials_mean_and_variance():
    spec = bm.CairnsBlakeDowd(ages=(60, 66), likelihood="negative_binomial")
    (run,) = planned_runs(spec, women())
    model = run.build()
    free = {rv.name: run.start.get(rv.name, np.array(0.01)) for rv in model.free_RVs}
    free["overdispersion"] = np.array(0.5)
    drawn = drawn_at(model, free, "counts", 500)
    part = spec._part(spec._prepare(women())[0])
    effects = part.structure.label({name: x[None, None] for name, x in free.items()})
    mean = part._mean({name: x[0, 0].to_numpy() for name, x in effects.items()})
    known = part.law.cells.exposure > 0
    z = ((drawn - mean) / np.sqrt(mean + (0.5 * mean) ** 2))[:, known]
    assert abs(z.mean()) < 0.02 and abs(z.std() - 1) < 0.02
    assert (~known).sum() == 1 and not drawn[:, ~known].any()
