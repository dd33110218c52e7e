import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.demography.cohort_component import mean_age
from bayesmort.storage import netcdf
from support import fertility_projection, mortality_projection

AGES = np.arange(15, 50)
ASFR = bm.read_asfr(
    pd.concat(
        pd.DataFrame(
            {
                "country": "Utopia",
                "year": year,
                "age": AGES,
                "asfr": 0.1 * np.exp(-((AGES - 30 - 0.1 * (year - 2009)) ** 2) / 40),
            }
        )
        for year in range(1995, 2010)
    )
)


def test_summary_is_numpys_quantiles_at_any_level(tvf_projection):
    table = tvf_projection.summary("e0", levels=[50, 0.99]).query("sex == 'male' and year == 2030")
    expected = (
        tvf_projection.trajectories["e0"]
        .sel(sex="male", year=2030)
        .quantile([0.5, 0.25, 0.75, 0.005, 0.995])
    )
    np.testing.assert_allclose(
        table[["median", "lower50", "upper50", "lower99", "upper99"]].iloc[0], expected
    )
    assert list(tvf_projection.summary()) == [
        "population",
        "sex",
        "quantity",
        "age",
        "year",
        "median",
        "lower80",
        "upper80",
        "lower95",
        "upper95",
    ]


def test_derived_quantities_follow_from_the_stored_rates(tvf_projection):
    small = tvf_projection.sel(draw=slice(9), year=[2020, 2030])
    table = bm.life_table(small)
    np.testing.assert_allclose(table["e"].sel(age=0), small.trajectories["e0"], atol=1e-4)
    np.testing.assert_allclose(small.quantity("e80"), table["e"].sel(age=80))
    np.testing.assert_allclose(
        small.quantity("survival_ratio").sel(age=50),
        table["L"].sel(age=50) / table["L"].sel(age=49),
    )
    np.testing.assert_allclose(
        small.summary("rate", ages=[50])["median"],
        table["m"].sel(age=50).median("draw").to_numpy().ravel(),
        rtol=1e-6,
    )
    assert (
        tvf_projection.summary("modal_age").groupby("sex")["median"].diff().mean() > 0.1
    ) and len(small.summary("IQR")) == 4
    with pytest.raises(bm.InputError, match="Did you mean 'modal_age'"):
        small.summary("modalage")


def test_probability_and_timing():
    projection = fertility_projection(
        [[2.2, 2.0, 2.2], [2.2, 2.2, 2.0], [2.0, 2.0, 2.0], [2.3, 2.3, 2.3]], [2010, 2011, 2012]
    )
    chances = projection.probability("tfr", below=2.1)
    assert chances["in_year"].tolist() == [0.25, 0.5, 0.5] and chances["by_year"].tolist() == [
        0.25,
        0.5,
        0.75,
    ]
    timing = projection.timing("tfr", below=2.1).iloc[0]
    assert (timing["lower80"], timing["median"]) == (2010, 2011) and pd.isna(timing["upper80"])


@pytest.mark.slow
def test_numbers_are_the_same_in_memory_and_on_disk(tvf_fit, tvf_projection, monkeypatch, tmp_path):
    monkeypatch.setattr(netcdf, "IN_MEMORY_BYTES", 1000)
    monkeypatch.setattr("bayesmort.projection.quantities._CELLS_AT_ONCE", 50_000)
    spilled = tvf_fit.project(2040, draws=300)
    assert not spilled.trajectories["log_rate"].variable._in_memory
    spilled.save(tmp_path / "p.nc")
    loaded = bm.load(tmp_path / "p.nc")
    pd.testing.assert_frame_equal(loaded.summary(), tvf_projection.summary())
    xr.testing.assert_equal(loaded.trajectories.compute(), tvf_projection.trajectories)


@pytest.mark.parametrize("cores", [1, 2])
def test_numbers_do_not_depend_on_the_cores(tvf_fit, tvf_projection, monkeypatch, cores):
    monkeypatch.setattr("bayesmort.runtime.parallel.cores", lambda: cores)
    xr.testing.assert_equal(
        tvf_fit.project(2040, draws=300).trajectories, tvf_projection.trajectories
    )


@pytest.mark.parametrize("timing", ["due", "immediate", "continuous"])
def test_annuities_under_a_constant_force(timing):
    force = np.array([0.02, 0.07])
    projection = mortality_projection(np.log(force)[None, :, None, None], range(2010, 2060))
    v = np.exp(-force) / 1.03
    closed_form = {
        "due": 1 / (1 - v),
        "immediate": v / (1 - v),
        "continuous": 1 / (force + np.log(1.03)),
    }[timing]
    np.testing.assert_allclose(bm.annuity(projection, 65, 0.03, timing=timing)[0, 0], closed_form)
    np.testing.assert_allclose(bm.cohort_life_table(projection, 65)["e"][0, 0, :, 0], 1 / force)


def test_a_cohort_follows_the_diagonal_and_needs_its_years(tvf_projection):
    cohort = bm.cohort_life_table(tvf_projection, 85, 2012)
    np.testing.assert_allclose(
        np.log(cohort["m"].sel(age=90)),
        tvf_projection.trajectories["log_rate"].sel(age=90, year=2017),
        rtol=1e-6,
    )
    with pytest.raises(bm.InputError, match="Project until 2055"):
        bm.annuity(tvf_projection, 65, 0.03)
    with pytest.raises(bm.InputError, match="0.03 for 3%"):
        bm.annuity(tvf_projection, 85, 3)


def test_five_year_values_stand_at_the_middle_of_their_periods():
    yearly = bm.annual(
        fertility_projection([[1.5, 1.0]], [2013, 2018], past={2008: 2.0})
    ).trajectories["tfr"][0, 0]
    assert yearly["year"][[0, -1]].to_numpy().tolist() == [2010, 2020]
    np.testing.assert_allclose(yearly.sel(year=[2010, 2012, 2013]), [1.75, 1.55, 1.45])


@pytest.mark.parametrize("trend", [False, True])
def test_age_specific_rates_sum_to_each_trajectory(trend):
    projection = fertility_projection(
        np.random.default_rng(0).uniform(1, 2, (3, 90)), range(2010, 2100)
    )
    rates = bm.age_specific_fertility(projection, ASFR, mean_age_trend=trend)
    np.testing.assert_allclose(rates.sum("age"), projection.trajectories["tfr"])
    rise = mean_age(rates[0, 0].to_numpy())[-1] + 10 - 30.5
    assert rise == pytest.approx(trend * 0.1 * 10 / np.log(2), abs=0.05)


def test_variants():
    row = bm.variants(fertility_projection([[1.0], [1.2], [2.0]], [2010], past={2009: 1.7})).iloc[0]
    assert row[["median", "mean", "low", "high", "constant"]].tolist() == pytest.approx(
        [1.2, 1.4, 0.95, 1.45, 1.7]
    )
