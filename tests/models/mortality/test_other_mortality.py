from dataclasses import replace

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models.registry import MODELS
from support import BRIEF, grouped, synthetic, true_rates

NAMES = [name for name, model in MODELS.items() if model.kind == "mortality" and name != "tvf"]


def projected(model, data, until=2020, draws=200):
    return replace(model, sampler=BRIEF).fit(data, seed=1).project(until, draws)


@pytest.fixture(scope="module")
def women(utopia):
    return utopia.sel(sex=["female"])


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.slow
def test_each_model_continues_a_known_trend_and_survives_a_round_trip(tmp_path, name):
    shifting = name in ("hs", "hl", "ld", "age-shifting")
    projection = projected(MODELS[name], synthetic(shifting=shifting).sel(sex=["female"]))
    log_rate = projection.trajectories["log_rate"].sel(year=2020, age=slice(60, 85))
    error = log_rate.median("draw")[0, 0] - np.log(
        true_rates([2020], ages=log_rate["age"].to_numpy(), shifting=shifting)[0]
    )
    assert abs(error.mean()) < 0.1  # no change at all would miss by 0.22
    assert (log_rate.std("draw") > 0).all() or name == "ishii2014"
    projection.save(tmp_path / "p.nc")
    assert bm.read_spec(bm.load(tmp_path / "p.nc").specification) == replace(
        MODELS[name], sampler=BRIEF
    )


def test_an_adult_model_says_that_it_has_no_e0(women):
    with pytest.raises(bm.InputError, match="e0 needs rates from age 0.*40 to 110"):
        projected(bm.AdultModel("hs"), women).summary("e0")
    with pytest.raises(bm.InputError, match="ages 50 to 70"):
        projected(bm.CairnsBlakeDowd(ages=(50, 70)), women).summary("e65")


def test_lee_carters_spread_is_that_of_a_walk_with_uncertain_drift(women):
    fit = bm.LeeCarter().fit(women, seed=1)
    steps, ahead = np.diff(fit.history["k"][0, 0]), 20
    k = fit.project(2029, draws=4000).trajectories["k"][0, 0, :, -1].to_numpy()
    assert k.mean() == pytest.approx(
        fit.history["k"][0, 0, -1].item() + ahead * steps.mean(), abs=0.1 * k.std()
    )
    assert k.std() == pytest.approx(
        steps.std(ddof=1) * np.sqrt(ahead + ahead**2 / len(steps)), rel=0.12
    )


def test_a_trend_window_follows_the_recent_pace(women):
    stalled = women.assign(deaths=women["deaths"] * np.exp(0.02 * (women["year"] - 2000).clip(0)))
    whole, recent = (
        projected(bm.LeeCarter(trend_window=years), stalled).summary("e0")["median"].iloc[-1]
        for years in (None, 10)
    )
    assert recent < whole - 0.4


def test_rotation_keeps_e0_and_changes_the_age_pattern(japanese_women):
    plain, rotated = (
        projected(model, japanese_women, 2080).trajectories
        for model in (bm.LeeCarter(), bm.LeeCarterRotation())
    )
    assert abs(plain["e0"] - rotated["e0"]).max() < 0.01
    assert (rotated["log_rate"] - plain["log_rate"]).sel(year=2080, age=0).mean() > 0.3


@pytest.mark.slow
def test_age_shifting_compresses_less_than_lee_carter(japan):
    data, iqr = japan.sel(sex=["female"], year=slice(1970, 2005)), []
    for model in (bm.AgeShifting(k=bm.RandomWalk()), bm.Komatsu(k=bm.RandomWalk())):
        projection = projected(model, data, 2090)
        iqr.append(np.interp(94, *(projection.summary(name)["median"] for name in ("e0", "IQR"))))
    assert iqr[0] > iqr[1]


@pytest.mark.slow
def test_poisson_lee_carter_agrees_with_maximum_likelihood(women):
    data = women.sel(age=slice(50, 80))
    deaths, exposure = (data[name][0, 0].to_numpy() for name in ("deaths", "exposure"))
    a, b, k = np.log(deaths / exposure).mean(axis=0), np.ones(31), np.linspace(0.2, -0.2, 20)
    for _ in range(300):  # Goodman's alternating Newton steps
        a += np.log(deaths.sum(0) / (exposure * np.exp(a + np.outer(k, b))).sum(0))
        mean = exposure * np.exp(a + np.outer(k, b))
        k += (deaths - mean) @ b / (mean @ b**2)
        mean = exposure * np.exp(a + np.outer(k, b))
        b += k @ (deaths - mean) / (k**2 @ mean)
    fit = bm.PoissonLeeCarter().fit(data, seed=1)
    p = fit.posterior.squeeze()
    fitted = (p["a"] + p["k"] * p["b"]).transpose("chain", "draw", "year", "age")
    assert fit.convergence.converged
    assert (
        abs(fitted.mean(["chain", "draw"]) - (a + np.outer(k, b))) < fitted.std(["chain", "draw"])
    ).all()


@pytest.mark.parametrize(
    "model",
    [bm.PoissonLeeCarter(), bm.CairnsBlakeDowd(), bm.AgePeriodCohort()],
    ids=lambda m: m.name,
)
def test_count_models_take_groups_fractions_and_missing_cells(women, model):
    data = grouped(women, [0, 1, *range(5, 100, 5)]) * 0.77
    data["deaths"][0, 0, 4], data["deaths"][0, 0, 9, 14] = np.nan, np.nan
    log_rate = (
        projected(model, data)
        .trajectories["log_rate"]
        .sel(year=2020, age=slice(60, 85))
        .median("draw")
    )
    assert abs(log_rate[0, 0] - np.log(true_rates([2020])[0, 60:86])).max() < 0.12


@pytest.mark.slow
def test_overdispersion_is_recovered():
    data, rng = synthetic(size=1e6).sel(sex=["male"]), np.random.default_rng(0)
    data["deaths"][:] = rng.poisson(
        data["exposure"]
        * true_rates(data["year"], "male")
        * rng.gamma(100, 0.01, data["deaths"].shape)
    )
    model = bm.PoissonLeeCarter(ages=(50, 90), likelihood="negative_binomial", sampler=BRIEF)
    assert model.fit(data, seed=1).posterior["overdispersion"].mean() == pytest.approx(
        0.1, rel=0.12
    )


def test_a_cohort_effect_is_recovered(women):
    marked = women.assign(
        deaths=women["deaths"] * np.exp(0.2 * (women["year"] - women["age"] == 1930))
    )
    c = (
        bm.AgePeriodCohort(sampler=BRIEF)
        .fit(marked, seed=1)
        .posterior["c"]
        .mean(["chain", "draw"])
        .squeeze()
    )
    assert c.sel(cohort=1930) - c.sel(cohort=[1929, 1931]).mean() == pytest.approx(0.2, abs=0.03)
