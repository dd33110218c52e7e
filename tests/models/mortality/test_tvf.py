import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography.life_table import life_expectancy
from support import BRIEF, grouped, synthetic, true_rates

MODEL = bm.TVF(sampler=BRIEF)


def median_e0(data, year, model=MODEL):
    return (
        model.fit(data, seed=1)
        .project(year, draws=500)
        .trajectories["e0"]
        .sel(year=year)
        .median("draw")
    )


def test_trajectories_have_the_promised_shape(tvf_projection):
    trajectories = tvf_projection.trajectories
    assert trajectories["log_rate"].dims == ("population", "sex", "draw", "year", "age")
    assert {"e0", "e65", "k", "S", "g"} <= set(trajectories) and trajectories["year"][0] == 2010
    assert np.isfinite(trajectories["log_rate"]).all() and not trajectories["bounded"].any()


def test_a_known_trend_is_continued(utopia):
    # The brief fit that other tests share is too noisy for the ends of a 95% interval.
    fit = bm.TVF(sampler=bm.Sampler(draws=400, tune=200, chains=2, retries=0)).fit(utopia, seed=1)
    row = fit.project(2020).summary("e0").query("sex == 'female' and year == 2020").iloc[0]
    assert (
        row["lower95"]
        < life_expectancy(true_rates([2020])[0], "female")
        < row["upper95"]
        < row["lower95"] + 3
    )


def test_the_sexes_move_together_and_keep_their_gap(tvf_projection):
    women, men = tvf_projection.trajectories["e0"].sel(year=2040)[0].to_numpy()
    assert np.corrcoef(women, men)[0, 1] > 0.6 and (women > men).all()


def test_the_same_seed_gives_the_same_numbers_and_a_longer_run_extends_them(utopia, tvf_projection):
    again = MODEL.fit(utopia, seed=1)
    xr.testing.assert_identical(
        again.project(2040, draws=300).trajectories, tvf_projection.trajectories
    )
    shorter = again.project(2020, draws=250).trajectories["e0"]
    xr.testing.assert_allclose(
        shorter, tvf_projection.trajectories["e0"].sel(draw=slice(249), year=slice(2020)), atol=1e-3
    )
    assert not again.project(2020, draws=250, seed=2).trajectories["e0"].equals(shorter)


@pytest.mark.slow
def test_named_shocks_do_not_reach_the_fit_and_unnamed_ones_are_absorbed(utopia):
    women = utopia.sel(sex="female", population="Utopia")  # .sel has dropped both dimensions
    hit = women.assign(deaths=women["deaths"] * xr.where(women["year"] == 2009, 1.3, 1))
    named = bm.TVF(shocks=[2009], sampler=BRIEF)
    assert median_e0(hit, 2030, named) == median_e0(women, 2030, named)
    heavy, light = (
        abs(median_e0(hit, 2030, m) - median_e0(women, 2030, m))
        for m in (MODEL, bm.TVF(heavy_tails=False, sampler=BRIEF))
    )
    rates = true_rates([2009])[0]
    drop = life_expectancy(rates, "female") - life_expectancy(1.3 * rates, "female")
    assert heavy < drop / 3 and heavy < light  # a jump-off at the shock would lose the whole drop


@pytest.mark.slow
def test_pooled_populations_share_their_future_and_may_end_in_different_years(utopia):
    twin = synthetic("Twin").assign(deaths=lambda d: d["deaths"].where(d["year"] < 2007))
    projection = MODEL.fit(
        xr.concat([utopia, twin], "population").sel(sex=["male"]), seed=1
    ).project(2030, draws=300)
    assert np.corrcoef(projection.trajectories["e0"].sel(year=2030)[:, 0])[0, 1] > 0.4
    assert any("Twin has no or incomplete data for 2007-2009" in note for note in projection.notes)


@pytest.mark.slow
def test_total_lies_between_the_sexes(utopia):
    data = xr.concat([utopia, utopia.sum("sex").expand_dims(sex=["total"])], "sex")
    women, men, total = median_e0(data, 2030)[0]
    assert men < total < women


@pytest.mark.slow
def test_one_failed_population_does_not_lose_the_others():
    data = synthetic("Good", "Short").sel(sex=["male"])
    data["deaths"].loc["Short", :, :2005] = np.nan
    with pytest.warns(UserWarning, match="Short FAILED"):
        fit = bm.TVF(pool=False, sampler=BRIEF).fit(data, seed=1)
    assert "Too few years" in fit.failures["Short"] and fit.project(2012, draws=5).populations == [
        "Good"
    ]


def test_a_replaced_prior_moves_the_posterior(utopia):
    stubborn = bm.TVF(
        k=bm.RandomWalk(drift=bm.Normal(2, 0.001)),
        priors={"drift_persistence": bm.Uniform(0.5, 0.6)},
        sampler=BRIEF,
    )
    posterior = stubborn.fit(utopia.sel(sex=["male"]), seed=1).posterior
    assert (
        posterior["drift"].sel(index="k").mean() == pytest.approx(2, abs=0.01)
        and posterior["drift_persistence"].max() < 0.6
    )


def test_predictive_checks_tell_a_good_model_from_a_bad_one(tvf_fit):
    posterior, prior = (tvf_fit.predictive_check(source) for source in ("posterior", "prior"))
    assert posterior["share_below"].between(0.005, 0.995).mean() > 0.85
    assert (
        (prior["upper95"] - prior["lower95"]) / (posterior["upper95"] - posterior["lower95"])
    ).median() > 1
    calm = bm.TVF(k=bm.RandomWalk(drift=bm.Normal(3, 0.01)), sampler=BRIEF).fit(
        bm.example_data("japan_indices"), seed=1
    )
    assert (
        calm.predictive_check("prior")
        .query("index == 'k' and feature == 'mean change'")["share_below"]
        .item()
        == 0
    )


def test_a_short_run_is_not_called_converged(utopia):
    with pytest.warns(bm.ConvergenceWarning, match="NOT CONVERGED"):
        fit = bm.LeeCarter(sampler=bm.Sampler(draws=20, retries=1)).fit(utopia, seed=1)
    assert fit.posterior.sizes["draw"] == 40 and any("was extended" in note for note in fit.notes)


@pytest.mark.parametrize(
    "request_, cause",
    [
        ({"until": 2005}, "not after"),
        ({"until": 2500}, "limit"),
        ({"until": 2030, "draws": 0}, "draws"),
        ({"until": 2030.5}, "whole"),
    ],
)
def test_impossible_requests_are_refused(tvf_fit, request_, cause):
    with pytest.raises(bm.InputError, match=cause):
        tvf_fit.project(**request_)


@pytest.mark.slow
def test_japan_in_five_year_groups_to_85_is_close_to_single_ages(japan):
    single = japan.sel(year=slice(1980, 2019))
    model = bm.TVF(sampler=bm.Sampler(draws=200, tune=150, chains=2, retries=0))
    assert (
        abs(
            median_e0(grouped(single, [0, 1, *range(5, 90, 5)]), 2050, model)
            - median_e0(single, 2050, model)
        ).max()
        < 0.5
    )


@pytest.mark.parametrize(
    "files", [["CAN.Deaths_5x1.txt", "CAN.Mx_5x1.txt"], ["KOR.Mx_1x1.txt"]], ids=["Canada", "Korea"]
)
@pytest.mark.slow
def test_thin_data_converge(data_folder, files):
    data = bm.read_mortality([data_folder / "formats" / name for name in files]).sel(
        sex=["female"], year=slice(1982, None)
    )
    fit = bm.TVF().fit(data, seed=1)
    first = fit.project(2030, draws=250).summary("e0").iloc[0]
    assert fit.convergence.converged and abs(first["median"] - fit.history["e0"][0, 0, -1]) < 0.8


@pytest.mark.parametrize("code", ["ISL", "LTU"])
@pytest.mark.slow
def test_tiny_or_trendless_populations_and_a_gap(data_folder, code):
    data = (
        bm.read_mortality(data_folder / "hmd" / code)
        .sel(sex=["male"], year=slice(1976, 2005))
        .drop_sel(year=[1990, 1991, 1992])
    )
    assert np.isfinite(
        MODEL.fit(data, seed=1).project(2100, draws=250).trajectories["log_rate"]
    ).all()
