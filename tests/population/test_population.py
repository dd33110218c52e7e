import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.optimize import brentq
from scipy.signal import lfilter

import bayesmort as bm
from bayesmort.demography.cohort_component import generic_fertility_pattern
from bayesmort.demography.life_table import life_table
from support import fertility_projection, mortality_projection, true_rates

RATES = true_rates([2000])[0]
BASE = bm.read_population(
    pd.DataFrame(
        {"country": "Utopia", "year": 2010, "age": range(111), "female": 1000.0, "male": 1000.0}
    )
)
YEARS = range(2010, 2041)


def project(base=BASE, **given):
    rng = np.random.default_rng(0)
    inputs = {
        "mortality": mortality_projection(np.log(RATES) + rng.normal(0, 0.1, (1, 6, 1, 1)), YEARS),
        "fertility": fertility_projection(rng.uniform(1, 2, (4, 1)), YEARS),
    }
    return bm.project_population(base, **inputs | given)


@pytest.mark.parametrize("migration", [None, 500, -1e6])
def test_the_books_balance_and_no_cohort_goes_negative(migration):
    t = project(migration=migration).trajectories
    flows = (t["births"] - t["deaths"] + t["net_migration"]).isel(year=slice(-1))
    np.testing.assert_allclose(t["total"].diff("year"), flows, atol=1e-6)
    np.testing.assert_allclose(t["count"].sum("age"), t["total"], rtol=1e-5)
    assert t["count"].min() >= 0


def test_growth_converges_to_lotkas_rate():
    years = range(2010, 2400)
    t = project(
        mortality=mortality_projection(np.log(RATES), years),
        fertility=fertility_projection(3.0, years),
    ).trajectories
    daughters = 3 / 2.05 * generic_fertility_pattern() * life_table(RATES, "female")["L"]
    r = brentq(lambda r: daughters @ np.exp(-r * (np.arange(111) + 0.5)) - 1, -0.1, 0.1)
    assert np.diff(np.log(t["total"][0, -1, 0]))[-1] == pytest.approx(r, abs=2e-6)


def test_the_structure_of_a_flat_base():
    first = project().trajectories.sel(sex="total", year=2010, draw=0).squeeze()
    expected = {
        "median_age": 55.5,
        "share_65_plus": 46 / 111,
        "old_age_dependency": 46 / 50,
        "total_dependency": 61 / 50,
    }
    assert {name: first[name].item() for name in expected} == pytest.approx(expected)


def test_smaller_ensembles_are_reused_and_the_variance_goes_to_its_source():
    projection = project(mortality=mortality_projection(np.log(RATES), YEARS), draws=8)
    total = projection.trajectories["total"][0, -1, :, -1].to_numpy()
    np.testing.assert_array_equal(total[:4], total[4:])
    assert any("fertility (4) are reused" in note for note in projection.notes)
    assert projection.details["variance_share"].sel(year=2040).to_numpy().tolist() == [1, 0, 0]


def test_women_alone_are_the_women_of_a_two_sex_projection():
    alone, both = (
        project(base, migration=100).trajectories["count"].sel(sex="female")
        for base in (BASE.sel(sex=["female"]), BASE)
    )
    xr.testing.assert_allclose(alone, both)


def test_a_grouped_base_keeps_its_totals():
    ages = [f"{age}-{age + 4}" for age in range(0, 85, 5)] + ["85+"]
    counts = np.linspace(9000, 2000, 18)
    base = bm.read_population(
        pd.DataFrame(
            {"country": "Utopia", "year": 2010, "age": ages, "female": counts, "male": counts}
        )
    )
    first = project(base).trajectories["count"][0, 0, 0, 0].to_numpy()
    np.testing.assert_allclose(np.add.reduceat(first, range(0, 90, 5)), counts, rtol=1e-6)


def test_migration_by_age_sex_and_trajectory():
    rows = pd.MultiIndex.from_product(
        [[1, 2], ["F", "M"], ["20-24"]], names=["trajectory", "sex", "age"]
    )
    migration = bm.read_migration(pd.DataFrame({"migration": [10, 20, 30, 40]}, rows))
    moved = (
        project(migration=migration).trajectories["count"] - project().trajectories["count"]
    ).sel(year=2011, draw=[0, 1])
    # Those who arrive through the year meet half of its risk of dying.
    surviving = 1 - RATES[21] / 2
    np.testing.assert_allclose(
        moved.sel(age=slice(20, 24)).sum("age")[0],
        surviving * np.array([[10, 30], [20, 40], [30, 70]]),
        rtol=1e-4,
    )


def test_an_ar1_of_migration_reverts_to_its_level():
    past = 5000 + lfilter([1000], [1, -0.5], np.random.default_rng(0).standard_normal(40))
    fit = bm.MigrationAR1().fit(
        bm.read_migration(pd.DataFrame({"year": range(1970, 2010), "migration": past})), seed=1
    )
    flows = (
        project(migration=fit.project(2040, draws=500))
        .trajectories["net_migration"]
        .sel(sex="total", year=2039)
    )
    assert (
        fit.convergence.converged
        and flows.mean() == pytest.approx(past.mean(), abs=300)
        and 700 < flows.std() < 1800
    )


def test_the_residual_finds_the_migration_that_was_put_in(utopia):
    base = BASE.assign_coords(year=[1995])
    made = bm.project_population(
        base,
        mortality=utopia,
        fertility=fertility_projection(2.0, range(1995, 2010)),
        migration=800,
        until=2008,
    )
    counts = made.trajectories[["count"]].isel(draw=0, drop=True)
    np.testing.assert_allclose(bm.residual_migration(counts, utopia)["migration"], 800, rtol=0.03)


def test_the_past_flows_are_those_that_made_the_counts(utopia):
    inputs = {"mortality": utopia, "fertility": fertility_projection(2.0, range(1995, 2010))}
    made = bm.project_population(BASE.assign_coords(year=[1995]), **inputs, until=2005)
    made = made.trajectories.isel(draw=0, drop=True)
    past = bm.project_population(made[["count"]], **inputs, until=2008).history
    for flow in ("births", "deaths", "net_migration"):
        assert past[flow].sel(year=2005).isnull().all()
        np.testing.assert_allclose(past[flow][..., :-1], made[flow][..., :-1], atol=0.05)


@pytest.mark.parametrize(
    "given, cause",
    [
        ({"until": 2050}, "Mortality is needed for 2041-2049"),
        ({"until": 2000}, "not after the base year"),
        ({"base_year": 1999}, "no counts for 1999"),
        (
            {"fertility": fertility_projection(2.0, range(2015, 2041))},
            "Fertility is needed .* covers 2015-2040",
        ),
        (
            {"fertility": fertility_projection(2.0, YEARS, "Erewhon")},
            "fertility result.*Utopia.*Erewhon",
        ),
        (
            {"mortality": mortality_projection(-4.0, YEARS, sexes=["female"])},
            "sex male.*--sex female",
        ),
        ({"mortality": fertility_projection(2.0, YEARS)}, "must be a mortality projection"),
        ({"base": BASE.sel(age=slice(15, None))}, "every age from 0"),
        ({"migration": xr.DataArray([1.0], {"year": [2010]})}, "Migration is needed for 2011-2039"),
    ],
)
def test_mismatches_are_named(given, cause):
    with pytest.raises(bm.InputError, match=cause):
        project(**given)


def test_japan_from_1990_with_observed_rates(data_folder):
    base = bm.read_population(data_folder / "hmd/JPN/Population.txt")
    mortality = bm.read_mortality(data_folder / "hmd/JPN")
    asfr = bm.read_asfr(data_folder / "hfd/JPNasfrRR.txt")
    t = (
        bm.project_population(base, mortality=mortality, fertility=asfr, base_year=1990, until=2019)
        .trajectories.sel(sex="total")
        .squeeze()
    )
    births = bm.read_table(data_folder / "hfd/JPNbirthsRR.txt").query("year == 1990")["value"].sum()
    later = bm.project_population(base, mortality=mortality, fertility=asfr, base_year=2018)
    implied = later.history.sel(sex="total", year=1990)
    assert implied["births"].item() == pytest.approx(births, rel=0.015)
    assert t["total"].sel(year=2019) == pytest.approx(
        base["count"].sel(sex="total", year=2019).sum().item(), rel=0.01
    )
    assert t["births"].sel(year=1990) == pytest.approx(births, rel=0.015)
    assert t["deaths"].sel(year=1990) == pytest.approx(
        mortality["deaths"].sel(sex="total", year=1990).sum().item(), rel=0.015
    )


def test_an_earlier_base_is_bridged_with_observed_rates(tvf_projection):
    fertility = fertility_projection(
        [[1.0], [2.0]], YEARS, past=dict.fromkeys(range(2000, 2010), 1.5)
    )
    projection = project(
        BASE.assign_coords(year=[2005]), mortality=tvf_projection, fertility=fertility
    )
    spread = np.ptp(projection.trajectories["total"][0, -1].to_numpy(), axis=0)
    assert (
        (spread[:6] == 0).all()
        and spread[6] > 0
        and "Observed mortality bridges 2005-2009." in projection.notes
    )
