"""The plain PyMC models of the hierarchies, against their accelerated forms and SciPy."""

import numpy as np
import pytest
import xarray as xr
from pytensor import config
from scipy import stats

import bayesmort as bm
from bayesmort.inference.accelerators.tape.density import Density
from bayesmort.inference.sampler import pm
from bayesmort.inference.sampler.evaluation import evaluated
from bayesmort.models.fertility.decline import decline_given_world
from bayesmort.models.fertility.series import Series
from bayesmort.models.hierarchy.arrays import NUMPY
from bayesmort.models.mortality.life_expectancy import double_logistic
from support import (
    BRIEF,
    assert_plain_equals_accelerated,
    e0_world,
    fertility_projection,
    migration_world,
    planned_runs,
)


@pytest.fixture(autouse=True)
def interpreted():
    """Compiling would take longer than these few evaluations."""
    with config.change_flags(mode="FAST_COMPILE"):
        yield


def tfr(name="world_tfr5"):
    data = bm.example_data(name).isel(population=slice(0, None, 17)).copy(deep=True)
    data["tfr"][1, 6] = data["tfr"][2, :3] = np.nan
    return data


def e0():
    world = e0_world(9)
    world["e0"][3, :, 4] -= 12  # a crisis, a gap and a late start
    world["e0"][5, :, 6] = world["e0"][7, :, :3] = np.nan
    return world


def migration():
    world = migration_world(9).isel(year=slice(8))
    world["rate"][5, 4] = world["rate"][7, :3] = np.nan
    return world


def regions():
    years = np.arange(2012, 2020)
    nation = fertility_projection([1.5], [2020], "Japan", dict.fromkeys(years, 1.5))
    values = 1.5 * np.exp(np.random.default_rng(0).normal(0, 0.05, (3, len(years))))
    values[1, 3] = np.nan
    coords = {"population": ["North", "South", "West"], "year": years}
    return bm.Regional(nation), xr.Dataset({"tfr": (tuple(coords), values)}, coords)


CASES = {
    "tfr": lambda: (bm.HierarchicalTFR(hierarchy="data"), tfr()),
    "tfr annual": lambda: (bm.HierarchicalTFR(hierarchy="data"), tfr("world_tfr")),
    "un2010 annual": lambda: (bm.HierarchicalTFR("un2010", hierarchy="data"), tfr("world_tfr")),
    "un2019": lambda: (bm.HierarchicalTFR("un2019", hierarchy="data"), tfr()),
    "e0": lambda: (bm.HierarchicalE0(hierarchy="data"), e0()),
    "e0-un": lambda: (bm.HierarchicalE0("un", hierarchy="data"), e0()),
    "migration": lambda: (bm.HierarchicalMigration(hierarchy="data"), migration()),
    "migration-un": lambda: (bm.HierarchicalMigration("un", hierarchy="data"), migration()),
    "regions": regions,
}


def prior_of(model, draws):
    return pm.sample_prior_predictive(draws, model=model, random_seed=1)


def log_density(variable, values, given):
    logp = pm.logp(variable, values, warn_rvs=False)
    return evaluated(logp, given).sum()


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_plain_density_and_its_gradient_are_the_accelerated_ones(case):
    assert_plain_equals_accelerated(*CASES[case]())


@pytest.mark.parametrize("case", [case for case in CASES if "annual" not in case])
def test_pymc_draws_data_from_the_prior_and_given_parameters(case):
    for run in planned_runs(*CASES[case]()):
        model = run.build()
        (observed,) = model.observed_RVs
        assert not model.potentials
        prior = prior_of(model, 10)
        parameters = xr.Dataset({rv.name: prior["prior"][rv.name] for rv in model.free_RVs})
        again = pm.sample_posterior_predictive(
            parameters, model=model, progressbar=False, random_seed=1
        )
        for draws in (prior["prior_predictive"], again["posterior_predictive"]):
            data = draws[observed.name]
            assert data.dims == ("chain", "draw", "observation")
            assert data.sizes["observation"] == prior["observed_data"][observed.name].size > 0
            assert np.isfinite(data).all() and (data.std("draw") > 0).all()


def test_the_decline_has_the_papers_parameters_and_labels_its_steps():
    data = tfr()
    model = bm.HierarchicalTFR("un2010", hierarchy="data").build(data)
    draws = prior_of(model, 50)
    p, first = draws["prior"], data["tfr"].isel(population=0)
    assert p["pace"].dims == ("chain", "draw", "population")
    assert p["pace"].min() > 0.25 and p["pace"].max() < 2.5
    assert p["Delta4"].min() >= 1 and p["Delta4"].max() <= 2.5
    np.testing.assert_allclose(sum(p[f"Delta{i}"] for i in (1, 2, 3, 4)), p["U"])
    step = draws["observed_data"]["steps"].sel(observation=f"{first['population'].item()}, 2013")
    assert step == pytest.approx((first.sel(year=2013) - first.sel(year=2008)).item())


@pytest.mark.parametrize("case", ["tfr", "e0-un", "migration", "regions"])
def test_the_observed_density_is_the_pointwise_likelihood_of_a_fit(case):
    """The latter is in NumPy and SciPy, on a grid of years, with the projection's own laws."""
    spec, data = CASES[case]()
    part, posteriors, total = spec._part(spec._prepare(data)[0]), [], 0
    for run in part.plan():
        model = run.build()
        density = Density((run.accelerated or run.build)(), run.start)
        values = density.constrained((density.centre + density.spread / 3)[None, None])
        given = {rv: values[rv.name][0, 0] for rv in model.free_RVs}
        (observed,) = model.observed_RVs
        total += log_density(observed, model.rvs_to_values[observed], given)
        posteriors.append(run.label(values))
    joined = xr.merge(posteriors, join="outer")
    if case == "tfr":
        part.joined = joined = joined.reindex(population=part.series.populations)
    (pointwise,) = part.log_likelihood({k: v.data[0] for k, v in joined.items()}).values()
    assert total == pytest.approx(pointwise.sum().item(), rel=1e-10)


def assert_is_multivariate_normal(model, values, mean, covariance):
    """Both the density and the draws of the observed variable, given these parameters."""
    (observed,) = model.observed_RVs
    data, given = model.rvs_to_values[observed].data, {model[k]: v for k, v in values.items()}
    expected = stats.multivariate_normal(mean, covariance).logpdf(data)
    assert log_density(observed, data, given) == pytest.approx(expected, rel=1e-9)
    draws = pm.draw(pm.do(model, values)[observed.name], 2000, random_seed=1)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws - mean).T)
    # The standard errors are 0.022, and 0.032 on the diagonal.
    np.testing.assert_allclose(white.mean(axis=1), 0, atol=0.1)
    np.testing.assert_allclose(np.cov(white), np.eye(len(mean)), atol=0.14)


def test_the_regions_distances_are_an_ar1_plus_noise():
    spec, data = regions()
    t, region = np.nonzero(np.isfinite(data["tfr"].data.T))
    volatility, noise = np.array([0.02, 0.03, 0.04]), np.array([0.01, 0.05, 0.02])
    lasting = 0.8 ** abs(t - t[:, None]) * volatility[region] ** 2 / (1 - 0.8**2)
    covariance = lasting * (region == region[:, None]) + np.diag(noise[region] ** 2)
    values = {"region_volatility": volatility[None], "region_noise": noise[None]}
    values["persistence"] = np.array([0.8])
    assert_is_multivariate_normal(spec.build(data), values, 0 * t, covariance)


def test_the_uns_migration_rates_share_their_countrys_mean():
    data = migration_world(2).isel(year=slice(5))
    model = bm.HierarchicalMigration("un", hierarchy="data").build(data)
    phi, variance, unit = np.array([0.3, 0.6]), np.array([1e-4, 3e-4]), 5 / 1000
    c, before = np.repeat([0, 1], 4), data["rate"].data[:, :-1].ravel()
    shared = ((1 - phi[c]) * 0.03) ** 2 * (c == c[:, None])
    values = {"world_mean": np.array(0.01), "world_sd": np.array(0.03)}
    assert_is_multivariate_normal(
        model,
        values | {"phi": phi, "variance": variance},
        phi[c] * before + (1 - phi[c]) * 0.01 / unit,
        (shared + np.diag(variance[c])) / unit**2,
    )


def un2019_recovery():
    f = [[1.3, 1.4, 1.55, 1.5, 1.62], [1.5, 1.6, 1.7, 1.75, 1.7]]
    coords = {"population": ["Hill", "Dale"], "year": np.arange(1998, 2019, 5)}
    data = xr.Dataset({"tfr": (tuple(coords), f)}, coords)
    return bm.HierarchicalTFR("un2019", hierarchy="data").build(data)["recovery"]


def test_un2019s_steps_share_their_countrys_level():
    """The level is nine deviations above its bound of 0, so the steps are jointly normal."""
    model, rho = un2019_recovery(), np.array([0.5, 0.8])
    labels = model.coords["observation"]
    c = np.array([model.coords["population"].index(each.split(",")[0]) for each in labels])
    before = np.array([[1.4, 1.55, 1.5] if "Hill" in x else [1.6, 1.7, 1.75] for x in labels[::3]])
    values = {"mu": np.array(1.8), "sigma_mu": np.array(0.2), "sigma_eps": np.array(0.1)}
    assert_is_multivariate_normal(
        model,
        values | {"recovery_rho": rho},
        (1 - rho[c]) * (1.8 - before.ravel()),
        ((1 - rho[c]) * 0.2) ** 2 * (c == c[:, None]) + 0.1**2 * np.eye(6),
    )


def test_un2019s_rho_is_a_truncated_normal_in_its_draws_and_its_density():
    model = pm.do(un2019_recovery(), {"rho": 0.9, "sigma_rho": 0.2})
    law = stats.truncnorm(-0.9 / 0.2, 0.1 / 0.2, 0.9, 0.2)
    rho = pm.draw(model["recovery_rho"], 1000, random_seed=1)
    assert stats.kstest(rho.ravel(), law.cdf).pvalue > 0.001
    u = np.array([-1.0, 2.0])
    low, high = (evaluated(model["recovery_rho"], {model["z_rho"]: u + h}) for h in (-1e-5, 1e-5))
    expected = np.log((law.cdf(high) - law.cdf(low)) / 2e-5).sum()
    assert log_density(model["z_rho"], u, {}) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("delta2", [30.0, 60.0])  # the means' sum is under the limit, then over it
def test_bayeslifes_curves_are_drawn_from_truncated_normals_within_their_limit(delta2):
    names = ("Delta2", "Delta4", "Delta1", "Delta3", "k", "z")
    means, sds = np.array([[delta2, 20, 15, 5, 3, 0.6], [12, 10, 8, 6, 1.5, 0.2]])[..., None]
    lower, upper = np.array([[5, 5, 0, 0, 0, 0], [100, 100, 100, 50, 10, 0.653]])[..., None]
    rng = np.random.default_rng(0)
    law = stats.truncnorm((lower - means) / sds, (upper - means) / sds, means, sds)
    expected = law.rvs((6, 30_000), rng)
    expected = expected[:, expected[:4].sum(axis=0) < 86]
    u = double_logistic._random_u(means, sds, rng, (6, 3000))
    found = double_logistic._curves(u, means, sds, NUMPY)[0]
    for name, values in zip(names, expected, strict=True):
        assert stats.ks_2samp(found[name], values).pvalue > 0.001, name


@pytest.mark.parametrize("variant", ["default", "un2010"])
def test_a_population_is_placed_alike_without_the_kernel(variant):
    data = tfr()
    fit = bm.HierarchicalTFR(variant, hierarchy="data", sampler=BRIEF).fit(data, seed=1)
    one = Series.of(data.isel(population=[0]), un_phases=variant != "default")
    world = fit.posterior.drop_dims("population").isel(draw=slice(8))
    fast, plain = (
        decline_given_world(world, one, np.random.default_rng(0), accelerate)
        for accelerate in (True, False)
    )
    xr.testing.assert_allclose(fast, plain)


def test_rounding_does_not_start_phase_three():
    coords = {"population": ["Hill"], "year": [2008, 2013, 2018]}
    data = xr.Dataset({"tfr": (tuple(coords), [[2.0, np.nextafter(1.8, 0), 1.79]])}, coords)
    assert Series.of(data, un_phases=False).recovery.item() == 2
