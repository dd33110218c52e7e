"""COVID-19 years, small towns, the far future, and what must move together or apart."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography.decomposition import BAND_CENTRES, BAND_STARTS
from bayesmort.demography.life_table import life_expectancy
from bayesmort.models.mortality.tvf.pandemics import future_pandemics
from bayesmort.projection.verdict import Convergence, worst_of
from hard_cases import poor_country, share_falling_with_age, thinned
from support import BRIEF, grouped, synthetic, true_rates

MODEL = bm.TVF(sampler=bm.Sampler(draws=120, tune=100, chains=2, retries=0))


@pytest.mark.slow
def test_a_pandemic_at_the_end_fades_and_leaves_the_trend():
    calm = synthetic(years=range(2000, 2022)).sel(sex=["female"])
    excess = xr.DataArray([1.15, 1.2], {"year": [2020, 2021]}).reindex_like(calm, fill_value=1)
    hit = calm.assign(deaths=calm["deaths"] * excess)
    before, after, blind = (
        model.fit(data, seed=1).project(2050, draws=500)
        for model, data in (
            (MODEL, calm.sel(year=slice(2019))),
            (MODEL, hit),
            (replace(MODEL, pandemic=(), heavy_tails=False), hit),
        )
    )
    median = [each.trajectories["e0"].median("draw").squeeze() for each in (before, after, blind)]
    moved = [abs(each - median[0]).sel(year=2050) for each in median[1:]]
    assert moved[0] < 0.6 and moved[1] > 2 * moved[0]
    assert median[1].sel(year=2022) < median[0].sel(year=2022) - 0.5
    assert "2020-2022 are taken to hold a pandemic" in " ".join(after.notes)
    assert "pandemic_size" in after.priors and "pandemic_size" not in before.priors
    named = replace(MODEL, shocks=[2020, 2021])
    assert "pandemic_size" not in named.describe_priors(hit)


@pytest.mark.slow
def test_the_usa_through_2021_holds_2022(data_folder):
    data = bm.read_mortality(data_folder / "hmd" / "USA").sel(sex=["female", "male"])
    projection = MODEL.fit(data.sel(year=slice(2021)), seed=1).project(2022, draws=500)
    rows = projection.summary("e0")
    assert ((rows["lower95"] < [80.30, 74.92]) & (rows["upper95"] > [80.30, 74.92])).all()
    assert (rows["median"] < projection.history["e0"].max("year")[0]).all()


def test_future_pandemics_come_four_times_a_century_and_only_harm(tvf_fit, utopia):
    rise = future_pandemics(np.random.default_rng(0), 2, 20_000, 1)
    assert (rise[0, :, 0, 0] > 0).mean() == pytest.approx(0.04, abs=0.005)
    assert ((rise[0] > 0) == (rise[1] > 0)).all()
    shocked = replace(tvf_fit.model, future_shocks=True).fit(utopia, seed=1)
    with_, without = (f.project(2040, draws=250).trajectories["e0"] for f in (shocked, tvf_fit))
    assert (with_ <= without + 1e-3).all() and (without - with_).max() > 0.5


def test_a_village_where_no_child_dies_keeps_its_children_alive_for_a_century():
    village = thinned(synthetic(years=range(1990, 2020)), 3_000, np.random.default_rng(1))
    village["deaths"].loc[{"age": slice(1, 14)}] = 0
    projection = MODEL.fit(village, seed=1).project(2120, draws=500)
    assert projection.trajectories["e0"].min() > 55
    assert projection.quantity("rate").sel(age=slice(1, 14)).max() < 0.02


@pytest.mark.slow
def test_a_town_without_infant_deaths_has_sensible_intervals():
    town = thinned(synthetic(years=range(1990, 2020)), 20_000, np.random.default_rng(1))
    town["deaths"].loc[{"age": 0, "year": slice(2015, None)}] = 0
    town = grouped(town, [0, 1, *range(5, 95, 5)])
    projection = MODEL.fit(town, seed=1).project(2050, draws=500)
    first = projection.summary("e0").iloc[0]
    truth = life_expectancy(true_rates([2020])[0], "female")
    assert first["lower95"] < truth < first["upper95"] < first["lower95"] + 6
    assert projection.trajectories["e0"].min() > 60 and not projection.convergence.impossible

    notes = [
        bm.LeeCarter(sampler=BRIEF).fit(each.isel(sex=0), 1).notes for each in (town, synthetic())
    ]
    assert ["TOO FEW DEATHS" in " ".join(each) for each in notes] == [True, False]


@pytest.mark.slow
def test_a_poor_country_stays_plausible_to_2150():
    projection = MODEL.fit(poor_country(), seed=1).project(2150, draws=500)
    late = projection.trajectories.sel(year=2100).squeeze()
    women, men = late["e0"]
    assert projection.history["e0"][0, 0, -1] < women.quantile(0.025) < 74 < women.quantile(0.975)
    assert (men > women).mean() < 0.04  # under 2%, with the error of 500 draws
    assert share_falling_with_age(late["log_rate"]) < 0.01
    assert not projection.trajectories["bounded"].any()


def test_the_residuals_future_spread_is_the_fitted_one(tvf_fit):
    (part,) = tvf_fit._parts.values()
    p = part.residual.terms.draw_prior(np.random.default_rng(0), 1500)
    p = {name: np.full_like(values, 1e-5) for name, values in p.items()}
    p["residual_volatility"][:], p["residual_band_scale"][:] = 0.02, 1
    p["residual_age_slope"][:] = -1
    paths = part.residual.simulate(p, np.random.default_rng(0), 9)[0].mean(axis=0)
    assert paths.shape[-1] == len(BAND_STARTS)
    expected = 0.02 * 3 * np.exp(-(BAND_CENTRES - 50) / 50)
    np.testing.assert_allclose((paths[:, -1] - paths[:, 0]).std(axis=0), expected, rtol=0.08)


@pytest.mark.slow
def test_countries_fitted_apart_with_one_seed_are_independent(utopia, tvf_projection):
    twin = utopia.assign_coords(population=["Twin"])
    other = bm.TVF(sampler=BRIEF).fit(twin, seed=1).project(2040, draws=300)
    e0 = [each.trajectories["e0"][0, 0, :, -1] for each in (tvf_projection, other)]
    assert abs(np.corrcoef(*e0)[0, 1]) < 0.2

    world = bm.example_data("world_tfr5")
    model = bm.HierarchicalTFR()
    tfr = [
        model.fit(world.sel(population=[name]), seed=1).project(2050, 1000).trajectories["tfr"]
        for name in ("Japan", "Italy")
    ]
    assert abs(np.corrcoef(*(each[0, :, -1] for each in tfr))[0, 1]) < 0.12


@pytest.mark.parametrize("model", [bm.LeeCarter, bm.CairnsBlakeDowd])
@pytest.mark.slow
def test_sexes_fitted_apart_move_together_as_they_did(model):
    fit = model(sampler=BRIEF).fit(synthetic(size=5e6), seed=1)
    past = np.corrcoef(fit.history["k"][0].diff("year"))[0, 1]
    projection = fit.project(2040, draws=500)
    for year in (2010, 2040):
        k = projection.trajectories["k"][0].sel(year=year)
        assert np.corrcoef(k)[0, 1] == pytest.approx(past, abs=0.15) and past > 0.7
    assert "Each sex was fitted apart" in " ".join(projection.notes)


def test_impossible_trajectories_are_in_the_verdict(utopia, tmp_path):
    doomed = bm.LeeCarter(k=bm.RandomWalk(drift=bm.Normal(5, 0.01)), sampler=BRIEF)
    fit = doomed.fit(utopia.sel(sex=["male"]), seed=1)
    assert not fit.project(2011, draws=50).convergence.impossible
    with pytest.warns(bm.ConvergenceWarning, match="IMPOSSIBLE TRAJECTORIES.*Utopia"):
        fit.project(2100, draws=50).save(tmp_path / "doomed.nc")
    stored = bm.load(tmp_path / "doomed.nc").convergence
    assert not replace(stored, rhat=1.0, ess_bulk=999, ess_tail=999, divergences=0).converged


def test_a_joint_verdict_blames_the_fit_that_failed():
    sound, diverged = Convergence(1.0, 450, 450, 0, "drift"), Convergence(1.0, 900, 900, 3, "mu")
    verdict = worst_of([sound.of("mortality"), diverged.of("fertility")]).verdict
    assert "worst in fertility: mu" in verdict


def test_a_backtest_scores_every_age_group(utopia):
    starts = [0, 1, *range(5, 95, 5)]
    data = grouped(utopia.sel(sex=["male"]), starts)
    rows = bm.backtest(bm.Ishii2014(), data, [2008]).outcomes.query("quantity == 'log_rate'")
    assert rows["age"].tolist() == starts
    last = data.sel(year=2009).squeeze()
    np.testing.assert_allclose(rows["outcome"], np.log(last["deaths"] / last["exposure"]))
    assert np.abs(rows["bias"]).median() < 0.1
