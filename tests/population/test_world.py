import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main
from bayesmort.demography.life_table import life_expectancy
from bayesmort.notes import Code, coded
from bayesmort.population.world.backtest import scored
from bayesmort.population.world.estimates import Estimates, bundled_estimates
from bayesmort.population.world.history import history_of
from bayesmort.population.world.places import places_of
from bayesmort.population.world.projection import Request
from support import fertility_projection, mortality_projection, true_rates

COUNTRIES = ["Japan", "Kenya", "Qatar"]


@pytest.fixture(scope="module")
def closed_world(three_countries, kept_fits):
    """The three countries, as if there were no others."""
    request = Request(2050, groups={"Pair": ["Japan", "KEN"]}, draws=60, seed=1, fits=kept_fits)
    return request.projected(Estimates.of(three_countries).between(None, None))


def test_people_are_accounted_for_and_migration_sums_to_zero(closed_world):
    paths = closed_world.trajectories.astype(float)
    change = 5 * (paths["births"] - paths["deaths"] + paths["net_migration"])[..., :-1]
    np.testing.assert_allclose(paths["total"][..., :-1] + change, paths["total"][..., 1:], 1e-6)
    moves = paths["net_migration"].sel(sex="total", population=COUNTRIES)[..., :-1]
    assert abs(moves.sum("population")).max() < 1e-6 * abs(moves).max() and abs(moves).max() > 1e4


def test_regions_groups_and_the_world_are_sums_of_draws(closed_world, three_countries):
    assert closed_world.populations[:3] == COUNTRIES and closed_world.populations[-1] == "World"
    total = closed_world.trajectories["total"]
    sums = {"World": COUNTRIES, "Pair": COUNTRIES[:2], "Asia": COUNTRIES[::2]}
    for name, inside in sums.items():
        np.testing.assert_allclose(total.loc[name], total.loc[inside].sum("population"), 1e-6)
    base = three_countries.population["count"].sel(year=2020).sum()
    np.testing.assert_allclose(total.loc["World", "total", :, 2020], base, 1e-6)


def test_past_flows_are_those_of_the_published_rates(data_folder):
    wpp = bm.read_wpp(data_folder / "wpp2019")
    estimates = Estimates.of(wpp).between(None, None)
    past = history_of(estimates, places_of(estimates, {}), 5).sel(sex="total", year=2015)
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


def test_some_countries_are_not_the_world(project, small_world):
    alone = project()
    assert alone.populations == COUNTRIES
    moves = alone.trajectories["net_migration"].sel(sex="total", year=2030)
    assert abs(moves.sum("population")).median() > 0.2 * abs(moves).sum("population").median()
    # A sum that is asked for by name is given, with a warning.
    assert coded(small_world.notes, Code.WARNING) == [
        "Regions and the World are sums of 3 countries only."
    ]


def test_five_year_results_are_those_of_single_years(project, small_world):
    yearly = project(countries=["KEN", "World"], groups={"Pair": ["Japan", "KEN"]}, step=1)
    one, five = yearly.trajectories, small_world.trajectories
    assert one["year"].data.tolist() == list(range(2020, 2051))
    assert one["age"].data.tolist() == list(range(101))
    np.testing.assert_allclose(one["total"][..., ::5], five["total"], 1e-6)
    births = one["births"][..., :-1].coarsen(year=5).mean()
    np.testing.assert_allclose(births, five["births"][..., :-1], 1e-5)
    counts = np.add.reduceat(one["count"][..., ::5, :].data, range(0, 101, 5), axis=-1)
    np.testing.assert_allclose(counts, five["count"], 1e-5)


def test_the_first_years_keep_the_last_bundled_fertility():
    last = bm.example_data("world_tfr")["tfr"].sel(population="China", year=[2020, 2021])
    options = {"countries": "China", "until": 2025, "draws": 200, "seed": 1}
    yearly, periods = (bm.project_world(step=n, **options).quantity("tfr")[0] for n in (1, 5))
    np.testing.assert_allclose(yearly[:, :2], np.tile(last, (200, 1)), 1e-3)
    assert periods[:, 0].median().item() == pytest.approx(last[-1].item(), abs=0.1)


@pytest.fixture(scope="module")
def counted_later(three_countries):
    """Synthetic counts for 2021, of all but Qatar, that are 3% above those of 2020."""
    people = three_countries.population
    later = (1.03 * people.sel(year=[2020])).assign_coords(year=[2021])
    later = later.where(later["population"] != "Qatar")
    counts = xr.concat([people, later], "year").assign_attrs(people.attrs)
    return replace(three_countries, parts=three_countries.parts | {"population": counts})


@pytest.mark.parametrize("step", [1, 5])
def test_the_latest_count_is_the_base(counted_later, project, kept_fits, step):
    options = {"until": 2030, "draws": 60, "seed": 1, "step": step}
    world = bm.project_world(counted_later, fits=kept_fits, **options)
    assert world.specification["base_year"] == 2021
    assert "Without a count for 2021, these start from an earlier one: Qatar." in world.notes
    paths, usual = world.trajectories.astype(float), project(**options).trajectories
    assert paths["year"][0] == (2021 if step == 1 else 2020)
    change = step * (paths["births"] - paths["deaths"] + paths["net_migration"])[..., :-1]
    np.testing.assert_allclose(paths["total"][..., :-1] + change, paths["total"][..., 1:], 1e-6)
    gained = (paths["total"] / usual["total"]).sel(sex="total", year=2025).median("draw")
    assert gained.loc["Japan"] > 1.03 and gained.loc["Qatar"].item() == pytest.approx(1, 1e-4)
    if step == 1:
        counted = counted_later.population["count"].sel(year=2021).sum(["sex", "age"])
        np.testing.assert_allclose(paths["total"][:2, -1, 0, 0], counted[:2], 1e-6)


def test_five_year_estimates_give_much_the_same_in_either_step(three_countries, tmp_path):
    tfr = three_countries.fertility.sel(year=slice(1953, 2018, 5))
    wpp = replace(three_countries, parts=three_countries.parts | {"fertility": tfr})
    options = {"until": 2060, "draws": 40, "seed": 1, "fits": tmp_path}
    five, one = (bm.project_world(wpp, step=n, **options) for n in (5, 1))
    assert "The projection goes to 2060 in steps of five years." in five.notes
    totals = (w.trajectories["total"].sel(year=2060).median("draw")[:2] for w in (five, one))
    np.testing.assert_allclose(*totals, 0.015)


def test_a_result_of_one_period_serves_for_that_period(project):
    world = project(fertility=fertility_projection(1.5, [2023], "Kenya"), until=2025)
    np.testing.assert_allclose(world.quantity("tfr").loc["Kenya", :, 2020], 1.5)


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
    totals = (each.trajectories["total"].loc[COUNTRIES] for each in (world, small_world))
    np.testing.assert_array_equal(*totals)


@pytest.mark.slow
def test_an_uncertain_base_is_less_sure_where_lives_are_shorter(project):
    world = project(uncertain_base=True, draws=300, until=2025)
    table = world.sel(sex="total", year=2020).summary("total").set_index("population")
    width = np.log(table["upper80"] / table["lower80"])
    assert 0.01 < width["Japan"] < 0.05 < width["Kenya"] < 0.2
    assert world.details["variance_share"].loc["Kenya", "base", 2025] > 0.3


def test_annual_estimates_are_averaged_from_mid_year_to_mid_year(three_countries):
    tfr = three_countries.fertility * 0 + three_countries.fertility["year"] / 1000
    wpp = replace(three_countries, parts=three_countries.parts | {"fertility": tfr})
    estimates = Estimates.of(wpp).between(None, None)
    past = history_of(estimates, places_of(estimates, {}), 5)
    np.testing.assert_allclose(past["tfr"].sel(population=COUNTRIES, year=2015), 2.0175)


def test_no_period_that_ends_after_an_origin_is_kept():
    known = bundled_estimates().between(None, 2019)
    last = {name: data["year"][-1].item() for name, data in known.parts.items()}
    assert (last["population"], last["mortality"], last["migration"]) == (2010, 2013, 2013)


@pytest.mark.slow
def test_a_backtest_sees_nothing_after_its_origin_and_rebases_outcomes(three_countries, tmp_path):
    estimates = Estimates.of(three_countries)
    given = {"fertility": bm.NoChange()}
    request = Request(2020, given=given, draws=40, seed=0, fits=tmp_path)
    revised = {"population": estimates.parts["population"] * 1.1}
    plain = scored(request, estimates, [2010]).outcomes
    spoilt = {name: d.where(d["year"] <= 2010, d / 2) for name, d in estimates.parts.items()}
    later = replace(estimates, parts=estimates.parts | revised)
    real = scored(request, replace(estimates, parts=spoilt), [2010], later).outcomes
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
        ({"step": 2}, "step must be 1 or 5"),
        ({"base_year": 2012}, "the one before is 2010"),
        ({"countries": ["Kenia"]}, "Did you mean 'Kenya'"),
        ({"groups": {"Africa": ["Kenya"]}}, "name of its own"),
        ({"groups": {"Mine": "Kenya"}}, "list of countries"),
        ({"fertility": fertility_projection(2, range(2020, 2051))}, "Utopia, which is not among"),
        ({"fertility": fertility_projection(2, range(2020, 2040), "Kenya")}, "covers 2020-2039"),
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
