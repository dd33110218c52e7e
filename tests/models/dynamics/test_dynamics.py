from dataclasses import replace

import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

import bayesmort as bm
from bayesmort.inference.parameter_table import Term, Terms
from bayesmort.inference.sampler import pm
from bayesmort.inference.settings import Run
from bayesmort.models.dynamics.index_laws import Index
from bayesmort.models.dynamics.joint_indices import IndexModel
from bayesmort.models.dynamics.processes import (
    Autoregression,
    Drifting,
    Reverting,
    Slope,
    Swinging,
    Walk,
)

DRAWS = 20_000
COVARIANCE = np.tile([[1.0, 0.6], [0.6, 2.0]], (DRAWS, 1, 1))
PHI = np.full(DRAWS, 0.8)
PROCESSES = [
    Walk(COVARIANCE),
    Slope(COVARIANCE),
    Reverting(COVARIANCE, PHI),
    Drifting(COVARIANCE, PHI),
    Swinging(COVARIANCE, PHI),
    Autoregression(COVARIANCE, np.tile([0.8, 0.2], (DRAWS, 1)), np.array([False, False])),
    Autoregression(COVARIANCE, np.tile([0.0, 0.6], (DRAWS, 1)), np.array([True, False])),
]


@pytest.mark.parametrize("process", PROCESSES, ids=lambda each: type(each).__name__)
def test_a_process_simulates_the_covariance_that_the_likelihood_uses(process):
    rng, years = np.random.default_rng(0), 6
    paths = process.simulate(
        lambda n: rng.multivariate_normal([0, 0], COVARIANCE[0], (n, DRAWS, 1)), years
    )
    changes = np.diff(paths[:, :, 0], axis=0).transpose(1, 0, 2).reshape(DRAWS, -1)
    by_lag = process.by_lag(np.arange(years, dtype=float)[:, None, None], np)[0]
    K = np.block(
        [[by_lag[t - s] if t >= s else by_lag[s - t].T for s in range(years)] for t in range(years)]
    )
    difference = np.kron(np.diff(np.eye(years), axis=0), np.eye(2))
    np.testing.assert_allclose(np.cov(changes.T), difference @ K @ difference.T, atol=0.1)


def test_a_split_keeps_the_priors_of_its_parts():
    priors = {"lasting": bm.LogNormal(-1, 0.7), "passing": bm.LogNormal(0.5, 1.2)}
    terms = {name: Term([prior], "index") for name, prior in priors.items()}
    split = Terms(terms, {"index": ["k"]}, [tuple(priors)])
    with pm.Model() as model:
        split.declare()
    assert {rv.name for rv in model.free_RVs} == {"lasting:ratio", "lasting:total"}
    run = Run("split", "the split", lambda: model, split.label)
    logs = np.log(run.sample(bm.Sampler(draws=4000), 1).posterior)
    for name, prior in priors.items():
        found = logs[name].mean().item(), logs[name].std().item()
        assert found == pytest.approx((prior.mu, prior.sigma), abs=0.07)
    assert abs(xr.corr(logs["lasting"], logs["passing"])) < 0.07


def model_of(series, *dynamics):
    values = np.stack(series, axis=-1)[None, None]
    indices = [Index(name, -40) for name in "kS"[: len(series)]]
    return IndexModel(
        indices,
        dynamics,
        ["A"],
        ["total"],
        np.arange(values.shape[2]),
        values,
        np.zeros((*values.shape, len(series))),
    )


def is_recovered(draws, truth):
    return abs(draws.mean() - truth) < 3.3 * draws.std() and draws.std() < 0.45 * abs(truth)


def assert_recovered(*models, **truths):
    """Given several series, it is the mean of their parameters that must be recovered."""
    settings = bm.Sampler(draws=250, tune=200, chains=2, retries=0)
    posterior = sum(
        m.run("indices", "the indices").sample(settings, i).posterior
        for i, m in enumerate(models, 1)
    ) / len(models)
    for name, truth in truths.items():
        assert is_recovered(posterior[name].to_numpy().reshape(500, -1)[:, -1], truth), name


@pytest.fixture
def noise():
    return np.random.default_rng(1).standard_normal((4, 120))


@pytest.mark.slow
def test_random_walk_is_recovered():
    # One series says little about how its variance splits into lasting and transitory parts.
    models = [
        model_of([np.cumsum(-1.3 + 0.9 * lasting) + 0.7 * passing], bm.RandomWalk())
        for lasting, passing in np.random.default_rng(1).standard_normal((6, 2, 120))
    ]
    assert_recovered(*models, drift=-1.3, volatility=0.9, transitory=0.7)


def test_ar1_about_a_level_is_recovered(noise):
    k = 5 + lfilter([0.8], [1, -0.5], noise[0])
    assert_recovered(model_of([k], bm.AR1(transitory=False)), persistence=0.5, volatility=0.8)


def test_ar1_about_a_trend_is_recovered(noise):
    k = -0.9 * np.arange(120) + lfilter([0.8], [1, -0.7], noise[0])
    assert_recovered(
        model_of([k], bm.AR1(trend=True, transitory=False)),
        drift=-0.9,
        persistence=0.7,
        volatility=0.8,
    )


@pytest.mark.slow
def test_local_trend_is_recovered():
    noise = np.random.default_rng(1).standard_normal((3, 6, 120))  # one series holds few swings
    drift = -0.8 + lfilter([0.8 * (1 - 0.9**2) ** 0.5], [1, -0.9], noise[0])
    series = np.cumsum(drift + 0.3 * noise[1], axis=1) + 0.6 * noise[2]
    # Wide priors: the defaults lie so near the truth that they would pass.
    wide = bm.LogNormal(-1.2, 1.2)
    law = bm.LocalTrend(drift=bm.Normal(0.5, 2), drift_volatility=wide, transitory=wide)
    priors = {"drift_persistence": bm.Uniform(0, 1)}
    models = [replace(model_of([k], law), priors=priors) for k in series]
    truths = {"drift": -0.8, "drift_volatility": 0.8, "drift_persistence": 0.9, "transitory": 0.6}
    assert_recovered(*models, **truths)
    prior = models[0].terms.draw_prior(np.random.default_rng(0), 3000)
    for name, truth in truths.items():
        assert not is_recovered(prior[name].reshape(6, 500).mean(axis=0), truth), name


def test_the_papers_rules_are_recovered(noise):
    k = 80 * np.exp(-0.02 * np.arange(60)) + np.cumsum(0.3 * noise[0, :60])
    assert_recovered(model_of([k], bm.Curve(transitory=False)), drift=1, volatility=0.3)
    S = 3 - 0.17 * k + lfilter([0.2], [1, -0.4], noise[1, :60])
    assert_recovered(
        model_of([k, S], bm.Curve(transitory=False), bm.Regression(transitory=False)),
        drift=-0.17,
        volatility=0.2,
    )


@pytest.mark.slow
def test_correlated_shocks_are_recovered(noise):
    walks = np.cumsum([noise[0], 0.8 * noise[0] + 0.6 * noise[1]], axis=1)
    assert_recovered(
        model_of(list(walks), *[bm.RandomWalk(transitory=False)] * 2), lasting_dependence=0.8 / 0.6
    )


def test_futures_of_a_walk_seen_through_noise_match_the_kalman_filter(noise):
    k = np.cumsum(-1 + noise[0, :30]) + 2 * noise[1, :30]
    k[-3] = np.nan
    mean, variance = k[0], 4.0
    for value in k[1:]:
        mean, variance = mean - 1, variance + 1
        gain = 0 if np.isnan(value) else variance / (variance + 4)
        mean, variance = mean + gain * np.nan_to_num(value - mean), (1 - gain) * variance
    parameters = {
        name: np.full((4000, 1), value)
        for name, value in {"drift": -1.0, "volatility": 1.0, "transitory": 2.0}.items()
    }
    lasting, passing = model_of([k], bm.RandomWalk()).simulate(
        parameters, np.random.default_rng(0), 10
    )
    np.testing.assert_allclose(
        lasting[0, 0, :, [0, 10], 0].mean(axis=1), [mean, mean - 10], atol=0.15
    )
    np.testing.assert_allclose(
        lasting[0, 0, :, [0, 10], 0].var(axis=1), [variance, variance + 10], rtol=0.08
    )
    assert passing.std() == pytest.approx(2, rel=0.03)


def test_a_pandemics_future_is_its_conditional_normal_law():
    k, (phi, size, step) = np.array([0, -1, -2, -3, 4, 5.0]), (0.6, 0.1, 0.5)
    model = replace(model_of([k], bm.RandomWalk(transitory=False)), pandemic=[4, 5, 6])
    values = {
        "pandemic_size": size,
        "pandemic_persistence": phi,
        "drift": [-1],
        "volatility": [step],
    }
    parameters = {name: np.array([value] * 8000, float) for name, value in values.items()}
    lasting, passing = model.simulate(parameters, np.random.default_rng(0), 3)
    drawn = (lasting[..., 1:, :] + passing)[0, 0, :, :, 0]

    year = np.arange(1, 9)  # the first is known to be 0
    left = np.where(year[:, None] >= [4, 5, 6], phi ** (year[:, None] - [4.0, 5, 6]), 0)
    mean = -year + 40 * 0.03 * left.sum(axis=1)
    K = step**2 * np.minimum.outer(year, year) + 40**2 * (size**2 + 0.06**2) * left @ left.T
    gain = K[5:, :5] @ np.linalg.inv(K[:5, :5])
    np.testing.assert_allclose(drawn.mean(axis=0), mean[5:] + gain @ (k[1:] - mean[:5]), atol=0.2)
    np.testing.assert_allclose(np.cov(drawn.T), K[5:, 5:] - gain @ K[:5, 5:], rtol=0.08)
