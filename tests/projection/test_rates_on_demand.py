import copy

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography.level_curves import LEVELS, expectancy, interpolated, ungrouped
from bayesmort.demography.life_table import life_table, survival_ratios
from bayesmort.projection.life_expectancy import survival_table
from bayesmort.projection.rates_on_demand import Curves
from support import e0_data, e0_world, fertility_projection, synthetic, true_rates

PERIODS = np.arange(1973, 2019, 5)
STARTS = np.array([0, 1, *range(5, 101, 5)])


@pytest.fixture(scope="module")
def by_period():
    data = e0_data(55 + 0.4 * (PERIODS - 1973), PERIODS, ["Kenya"])
    return bm.HierarchicalE0().fit(data, seed=1).project(2100, 300)


@pytest.fixture(scope="module")
def by_year(utopia):
    return bm.HierarchicalE0().fit(utopia, seed=1).project(2060, 60)


def test_ungrouping_recovers_a_curve():
    m = true_rates([2000])
    table = life_table(m, "female")
    deaths, lived = (np.add.reduceat(table[name], STARTS, axis=1) for name in "dL")
    curve = ungrouped(deaths / lived, STARTS)
    assert expectancy(curve, "female") == pytest.approx(table["e"][0, 0], abs=0.02)
    np.testing.assert_allclose(curve[:, 20:100], np.log(m[:, 20:100]), atol=0.02)


@pytest.mark.parametrize("name", ["by_period", "by_year"])
def test_each_life_table_has_its_e0_and_rates_rise_past_50(name, request):
    result = request.getfixturevalue(name)
    tables = bm.life_table(result)
    np.testing.assert_allclose(tables["e"].sel(age=0), result.trajectories["e0"], atol=0.01)
    assert (tables["m"].sel(age=slice(50, None)).diff("age") > 0).all()


def test_even_the_ends_of_the_table_are_matched(by_period):
    some = copy.deepcopy(by_period.sel(draw=slice(49)))
    some.trajectories["e0"][:] = np.linspace(LEVELS[0], LEVELS[-1], 50)[:, None]
    np.testing.assert_allclose(bm.life_table(some)["e"][..., 0], some.trajectories["e0"], atol=0.01)


def test_rates_start_from_the_last_observed_curve(by_year):
    first = by_year.sel(year=2010, sex="female").quantity("log_rate").median("draw")[0, 0, 0]
    np.testing.assert_allclose(first[30:95], np.log(true_rates([2010]))[0, 30:95], atol=0.15)


@pytest.mark.slow
def test_rates_do_not_depend_on_what_is_selected_or_on_saving(by_period, tmp_path):
    by_period.save(tmp_path / "e0.nc")
    chosen = {"sex": ["male"], "year": [2033, 2058], "draw": [7, 260]}
    part = bm.load(tmp_path / "e0.nc").sel(**chosen).quantity("log_rate")
    np.testing.assert_allclose(part, by_period.quantity("log_rate").sel(chosen), atol=1e-6)
    assert list(by_period.trajectories) == ["e0"]


def test_rates_have_an_uncertainty_of_their_own_that_grows(by_year):
    same = by_year.sel(sex="female", year=[2010, 2060])
    same.trajectories["e0"][:] = 85
    near, far = same.quantity("log_rate").sel(age=30).std("draw")[0, 0].to_numpy()
    assert 0.01 < near < far / 2


def test_tabulated_survival_is_that_of_the_typical_draw(by_year):
    one = by_year.sel(sex="female", year=2010)
    table = survival_table(Curves(one.details), "Utopia", "female")
    tabulated = interpolated(one.trajectories["e0"].to_numpy(), LEVELS, table)
    exact = survival_ratios(one.quantity("rate").to_numpy(), "female")
    np.testing.assert_allclose(
        tabulated.mean(axis=2)[..., :95], exact.mean(axis=2)[..., :95], atol=2e-3
    )


def test_periods_serve_annuities_populations_and_exports(by_period, tmp_path):
    some = by_period.sel(draw=slice(19))
    yearly = bm.annual(some).trajectories["e0"]
    assert yearly["year"].to_numpy()[[0, -1]].tolist() == [2020, 2100]
    value = bm.annuity(some, 65, 0.0, timing="continuous").median("draw")
    period = some.sel(year=2023).quantity("e65").median("draw")[..., 0]
    assert ((period < value) & (value < period + 2)).all()

    coords = {"population": ["Kenya"], "sex": ["female", "male"], "year": [2015], "age": range(111)}
    base = xr.Dataset({"count": (tuple(coords), np.ones((1, 2, 1, 111)))}, coords)
    births = fertility_projection(2.0, range(2015, 2031), "Kenya")
    people = bm.project_population(base, mortality=some, fertility=births, until=2030)
    count = people.trajectories["count"].sel(sex="female")
    survival = bm.annual(some).sel(sex="female", year=2025).quantity("survival_ratio")
    np.testing.assert_allclose(
        count.sel(year=2026, age=71) / count.sel(year=2025, age=70), survival[:, 0, :, 0, 71], 1e-5
    )

    bm.export(some, tmp_path / "un")
    rows = pd.read_csv(tmp_path / "un" / "e0F.csv").query("Year == 2098")
    np.testing.assert_allclose(rows["e0"], some.trajectories["e0"][0, 0, :, -1], atol=1e-5)
    bm.export(some.sel(year=2023), tmp_path / "tidy", "csv")
    rows = pd.read_csv(tmp_path / "tidy" / "mortality_by_age.csv")
    np.testing.assert_allclose(rows["mx"], some.sel(year=2023).quantity("rate").data.ravel(), 1e-5)


def test_rates_are_summarised_unasked_only_for_a_few_populations():
    many = bm.HierarchicalE0().fit(e0_world(6), seed=1).project(2025, 10)
    assert set(many.summary()["quantity"]) == {"e0"}
    assert set(many.sel(population="Land 01").summary()["quantity"]) == {"e0", "e65", "rate"}
    assert len(many.summary("rate", ages=[70])) == 12


def test_annual_deaths_are_scored_beside_other_models_of_mortality():
    data = synthetic(years=range(1985, 2006))
    models = [bm.HierarchicalE0(), bm.Ishii2014()]
    scores = bm.backtest(models, data, [2002], draws=20, workers=1).scores
    counts = scores.pivot(index="quantity", columns="model", values="n")
    assert list(counts.index) == ["e0", "e65", "log_rate"]
    assert counts["e0"].equals(counts["ishii2014"])
