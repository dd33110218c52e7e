import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.demography.life_table import life_expectancy, survival_ratios
from bayesmort.population.movers import Movers, balanced, everyone, net_migrants
from bayesmort.population.stepping import Step
from bayesmort.population.world.backtest import backtest_world
from bayesmort.population.world.births import Births, late_pattern
from bayesmort.population.world.estimates import Estimates, grouped_survival, years_lived
from bayesmort.population.world.offline import bundled_estimates
from bayesmort.population.world.past import history_of
from bayesmort.population.world.places import Places
from bayesmort.population.world.projection import Request
from support import fertility_projection, mortality_projection, true_rates

COUNTRIES = ["Japan", "Kenya", "Qatar"]


def test_people_are_accounted_for_and_migration_sums_to_zero(small_world):
    paths = small_world.trajectories.astype(float)
    change = 5 * (paths["births"] - paths["deaths"] + paths["net_migration"])[..., :-1]
    np.testing.assert_allclose(paths["total"][..., :-1] + change, paths["total"][..., 1:], 1e-6)
    moves = paths["net_migration"].sel(sex="total", population=COUNTRIES)[..., :-1]
    assert abs(moves.sum("population")).max() < 1e-6 * abs(moves).max() and abs(moves).max() > 1e4


def test_regions_groups_and_the_world_are_sums_of_draws(small_world, three_countries):
    assert small_world.populations[:3] == COUNTRIES and small_world.populations[-1] == "World"
    total = small_world.trajectories["total"]
    sums = {"World": COUNTRIES, "Pair": COUNTRIES[:2], "Asia": COUNTRIES[::2]}
    for name, inside in sums.items():
        np.testing.assert_allclose(total.loc[name], total.loc[inside].sum("population"), 1e-6)
    base = three_countries.population["count"].sel(year=2020).sum()
    np.testing.assert_allclose(total.loc["World", "total", :, 2020], base, 1e-6)


def test_past_flows_are_those_of_the_published_rates(data_folder):
    wpp = bm.read_wpp(data_folder / "wpp2019")
    estimates = Estimates.of(wpp).between(None, None)
    past = history_of(estimates, Places.of(estimates, {})).sel(sex="total", year=2015)
    japan = past.sel(population="Japan")
    registered = bm.read_mortality(data_folder / "hmd/JPN").sel(sex=["female", "male"])
    deaths = registered["deaths"].sel(year=slice(2015, 2019)).sum() / 5
    assert japan["deaths"].item() == pytest.approx(deaths.item(), rel=0.03)
    births = bm.read_table(data_folder / "hfd/JPNbirthsRR.txt").query("2015 <= year <= 2019")
    assert japan["births"].item() == pytest.approx(births["value"].sum() / 5, rel=0.03)
    # Australia had 84% of the pair's people in 2015-2020.
    rate = past["migration_rate"].loc[["Australia", "New Zealand"]].data @ [0.84, 0.16]
    pair = past["migration_rate"].sel(population="Australia/New Zealand")
    assert pair.item() == pytest.approx(rate.item(), rel=0.01)
    world = past.sel(population="World")
    assert abs(world["net_migration"]) < 1e-3 * world["births"]


def test_past_flows_add_up_to_the_growth_between_counts_ten_years_apart(small_world):
    past = small_world.history.sel(sex="total", year=[2000, 2010, 2020])
    change = 10 * (past["births"] - past["deaths"] + past["net_migration"])[:, :-1]
    np.testing.assert_allclose(change, past["total"].diff("year"), equal_nan=False)


def test_ages_are_kept_for_the_places_asked_for_and_survive_files(small_world, tmp_path):
    small_world.save(tmp_path / "world.nc")
    world = bm.load(tmp_path / "world.nc")
    count = world.quantity("count")
    assert count["population"].data.tolist() == ["Kenya", "World"]
    np.testing.assert_allclose(
        count.sum("age"), world.quantity("total").loc[["Kenya", "World"]], 1e-5
    )
    summary = world.summary("population")
    assert set(summary.dropna(subset="age")["population"]) == {"Kenya", "World"}
    assert bm.plot_pyramid(world.sel(population="Kenya")).axes[0].get_title("left")[:5] == "Kenya"
    with pytest.raises(bm.InputError, match="name the place"):
        bm.plot_pyramid(world.sel(population="Japan"))
    bm.export(world.sel(draw=[0], population=["Japan", "Kenya"]), tmp_path / "tidy", "csv")
    assert set(pd.read_csv(tmp_path / "tidy/population_by_age.csv")["population"]) == {"Kenya"}


def test_a_stationary_population_stays_as_it_is():
    m = true_rates([2000])[0]
    ratios = survival_ratios(m, "female")
    lived = np.add.reduceat(years_lived(ratios), range(0, 101, 5))
    assert lived.sum() == pytest.approx(life_expectancy(m, "female"))
    count, fertile = np.tile(lived, (2, 1, 1)), np.arange(21) == 5
    movers = Movers(5, np.full((2, 1, 1), 0.5))
    step = Step(
        grouped_survival(ratios, 21), 2 * fertile[None] / lived, np.full((2, 1), 0.5), movers
    )
    after, (births, deaths, _) = step.taken(count, lambda before, after: 0 * after)
    np.testing.assert_allclose(after, count)
    np.testing.assert_allclose([births, deaths], 5)


def test_a_flight_takes_exactly_its_number_and_leaves_no_group_negative():
    count = np.random.default_rng(0).gamma(0.5, 100, (2, 50, 21))
    net = -0.8 * everyone(count)
    moved = Movers(5, np.array([0.2, 0.8])[:, None, None], 0.3).spread(count, net)
    np.testing.assert_allclose(everyone(moved), net)
    assert (count + moved > 0).all()


def test_emigration_fades_as_a_place_empties_and_immigration_does_not():
    left = np.array([1000.0, 800, 575, 300])
    for rate, shares in ((-10.0, [1, 1, 0.5, 0]), (10.0, [1, 1, 1, 1])):
        net = net_migrants(np.array(rate), np.array(1000.0), left, left, 1)
        np.testing.assert_allclose(1000 * net / (left + net / 2), rate * np.array(shares))


def test_given_migrants_are_kept_unless_the_others_cannot_make_up_for_them():
    found = balanced(np.array([[10.0, 10], [-30, -1], [5, 1]]), np.array([True, False, False]))
    np.testing.assert_allclose(found.sum(axis=0), 0, atol=1e-12)
    assert found[0, 0] == 10 and 0 < found[0, 1] < 10


def test_the_turnover_of_guest_workers_is_recovered_from_counts():
    before = np.tile(np.linspace(200, 10, 21), (2, 2, 3, 1))
    true = Movers(5, np.array([[0.25, 0.75], [0.5, 0.5]])[..., None, None], np.array([[0.15], [0]]))
    found = Movers.fitted(before, before + true.spread(before, np.full((2, 3), 100.0)), 5)
    np.testing.assert_allclose(found.turnover, true.turnover, atol=0.01)
    np.testing.assert_allclose(found.sexes, true.sexes, atol=0.02)


def test_mothers_grow_older_only_as_fertility_falls():
    estimates = bundled_estimates()
    kenya = Births.of(estimates.take([estimates.position("Kenya")]), late_pattern(estimates))
    tfr = np.tile([5.0, 3.0, 1.7], (8, 1, 1))
    rates = kenya.rates(tfr, 7)[0]
    np.testing.assert_allclose(5 * rates.sum(axis=1), tfr[0, 0])
    np.testing.assert_allclose(rates[0], kenya.own[0, 0])
    assert (np.diff(rates @ np.arange(21) / rates.sum(axis=1)) > 0.1).all()


def test_one_countrys_results_replace_its_components_and_nothing_is_refitted(project, small_world):
    years = range(2020, 2051)
    rates = np.log([true_rates([2000], sex) for sex in ("female", "male")])[:, None]
    world = project(
        fertility=fertility_projection(1.5, years, "Kenya"),
        mortality=mortality_projection(rates, years, "JPN"),
    )
    assert "Saved fits were used again for fertility, mortality, migration." in world.notes
    paths, usual = (each.trajectories.sel(year=2040) for each in (world, small_world))
    np.testing.assert_allclose(paths["tfr"].loc["Kenya"], 1.5, 1e-6)
    np.testing.assert_array_equal(paths["tfr"].loc["Japan"], usual["tfr"].loc["Japan"])
    e0 = life_expectancy(np.exp(rates[0, 0, 0]), "female")
    np.testing.assert_allclose(paths["e0"].loc["Japan", "female"], e0, 1e-5)
    assert (
        paths["births"].loc["Kenya", "total"].mean()
        < 0.8 * usual["births"].loc["Kenya", "total"].mean()
    )
    shares = world.details["variance_share"].sel(year=2050, population="Kenya")
    assert shares.loc["fertility"] < 0.01 and shares.sum() == pytest.approx(1)


@pytest.mark.slow
def test_a_damaged_fit_alone_is_made_again_and_on_dask_gives_the_same(
    project, small_world, kept_fits, tmp_path
):
    distributed = pytest.importorskip("distributed")
    shutil.copytree(kept_fits, tmp_path / "fits")
    for path in (tmp_path / "fits").glob("migration-*.nc"):
        path.write_bytes(b"cut off")
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        world = project(fits=tmp_path / "fits", workers=client)
    assert "Saved fits were used again for fertility, mortality." in world.notes
    totals = (each.trajectories["total"].loc["World"] for each in (world, small_world))
    np.testing.assert_array_equal(*totals)


@pytest.mark.slow
def test_an_uncertain_base_is_less_sure_where_lives_are_shorter(project):
    world = project(uncertain_base=True, draws=300, until=2025)
    table = world.sel(sex="total", year=2020).summary("total").set_index("population")
    width = np.log(table["upper80"] / table["lower80"])
    assert 0.01 < width["Japan"] < 0.05 < width["Kenya"] < 0.2
    assert world.details["variance_share"].loc["Kenya", "base", 2025] > 0.3


def test_annual_estimates_are_averaged_from_mid_year_to_mid_year(three_countries):
    years = np.arange(1990, 2022)
    parts = {
        name: data.isel(year=[-1] * len(years)).assign_coords(year=years)
        for name, data in three_countries.parts.items()
    }
    parts["fertility"]["tfr"][:] = years / 1000
    estimates = Estimates.of(replace(three_countries, period=1, parts=parts)).between(None, None)
    assert estimates.base_year == 2020
    np.testing.assert_allclose(estimates.parts["fertility"]["tfr"].sel(year=2018), 2.0175)


@pytest.mark.slow
def test_a_backtest_sees_nothing_after_its_origin_and_rebases_outcomes(three_countries, tmp_path):
    estimates = Estimates.of(three_countries)
    given = {"fertility": bm.NoChange()}
    request = Request(2020, given=given, draws=40, seed=0, fits=tmp_path)
    revised = {"population": estimates.parts["population"] * 1.1}
    plain = backtest_world(request, estimates, [2010]).outcomes
    spoilt = {name: d.where(d["year"] <= 2010, d / 2) for name, d in estimates.parts.items()}
    later = replace(estimates, parts=estimates.parts | revised)
    real = backtest_world(request, replace(estimates, parts=spoilt), [2010], later).outcomes
    plain = plain.query("quantity == 'log_total'")
    assert plain["population"].tolist() == COUNTRIES and (plain["year"] == 2020).all()
    for quantity, shift in (("log_total", np.log(1.1)), ("log_total rebased", 0)):
        rows = real[real["quantity"] == quantity]
        np.testing.assert_array_equal(rows["median"], plain["median"])
        np.testing.assert_allclose(rows["outcome"], plain["outcome"] + shift)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"until": 2020}, "not after the base year"),
        ({"base_year": 2012}, "the one before is 2010"),
        ({"countries": ["Kenia"]}, "Did you mean 'Kenya'"),
        ({"groups": {"Africa": ["Kenya"]}}, "name of its own"),
        ({"groups": {"Mine": "Kenya"}}, "list of countries"),
        ({"fertility": fertility_projection(2, range(2020, 2051))}, "Utopia, which is not among"),
        ({"fertility": fertility_projection(2, range(2020, 2040), "Kenya")}, "given for 2020-2039"),
        ({"mortality": bm.NoChange()}, "given a NoChange of fertility"),
        ({"migration": 1000}, "must be a model"),
    ],
)
def test_bad_requests_are_refused_by_name(project, options, message):
    with pytest.raises(bm.InputError, match=message):
        project(**options)


@pytest.mark.slow
def test_one_country_needs_no_download_and_says_how_coarse_it_is(tmp_path, capsys):
    with pytest.raises(SystemExit) as stop:
        main(
            [
                "world",
                "--country=Kenya",
                "--until=2100",
                "--draws=200",
                "--seed=1",
                f"--out={tmp_path}",
            ]
        )
    assert stop.value.code == 0 and "bayesmort world FOLDER" in capsys.readouterr().out
    summary = pd.read_csv(tmp_path / "summary.csv")
    row = summary.query(
        "quantity == 'population' and sex == 'total' and year == 2050 and age != age"
    )
    # World Population Prospects 2024 expects about 84 million.
    assert row["population"].item() == "Kenya" and row["median"].item() == pytest.approx(84e6, 0.07)
    report = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert all(text in report for text in ("COARSE", "year of the peak", "Kenya by age in 2100"))
