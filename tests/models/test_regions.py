import pickle

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from support import BRIEF, DATA, REFERENCE, e0_data, fertility_projection, status

PAST, FUTURE = np.arange(1981, 2021), np.arange(2021, 2041)
NAMES = [f"Shire {i:02}" for i in range(24)]
NOISE = np.repeat([0.01, 0.05], 12)


@pytest.fixture(scope="module")
def nation():
    tfr = 1.5 * np.exp(np.random.default_rng(1).normal(0, 0.03, (400, len(FUTURE))).cumsum(axis=1))
    return fertility_projection(tfr, FUTURE, "Japan", dict.fromkeys(PAST, 1.5))


@pytest.fixture(scope="module")
def fit(nation):
    """Distances keep 0.9 a year and take steps of 0.03, in 12 large regions and 12 small ones."""
    rng = np.random.default_rng(0)
    distance = rng.normal(0, 0.03, (len(NAMES), len(PAST) + 30))
    for t in range(1, distance.shape[1]):
        distance[:, t] += 0.9 * distance[:, t - 1]
    tfr = 1.5 * np.exp(distance[:, 30:] + NOISE[:, None] * rng.standard_normal((24, len(PAST))))
    tfr[3, 10:14] = np.nan
    data = xr.Dataset({"tfr": (("population", "year"), tfr)}, {"population": NAMES, "year": PAST})
    return bm.Regional(nation, sampler=bm.Sampler(200, 200, 2, retries=0)).fit(data, seed=1)


def test_persistence_spread_and_chance_variation_are_recovered(fit):
    found = fit.posterior.mean(["chain", "draw"]).squeeze()
    assert found["persistence"] == pytest.approx(0.9, abs=0.04)
    assert found["region_volatility"].mean() == pytest.approx(0.03, 0.15)
    assert (
        found["region_noise"][:12].mean() < 0.02 < 0.04 < found["region_noise"][12:].mean() < 0.06
    )


def test_each_draw_follows_the_same_national_draw_also_when_saved(fit, nation, tmp_path):
    tfr = fit.project(2040, 800).quantity("tfr")
    mean = np.log(tfr).mean("population").sel(year=2040).to_numpy()
    national = np.log(nation.quantity("tfr")[0].sel(year=2040).to_numpy())
    assert np.corrcoef(mean, np.tile(national, 2))[0, 1] > 0.98
    fit.save(tmp_path / "fit.nc")
    for again in (bm.load_fit(tmp_path), pickle.loads(pickle.dumps(fit))):
        assert again.project(2040, 800).quantity("tfr").equals(tfr)
    with pytest.raises(bm.InputError, match="projected through 2040, and is needed for 2041-2050"):
        fit.project(2050)
    assert "distance" in fit.to_arviz()["log_likelihood"]


def test_regions_need_a_nation_of_their_kind_and_years(nation):
    with pytest.raises(bm.InputError, match="need a variable tfr"):
        bm.Regional(nation).fit(e0_data(80.0, PAST))
    early = xr.Dataset(
        {"tfr": (("population", "year"), [[2.0, 2.1]])},
        {"population": ["Shire"], "year": [1950, 1951]},
    )
    with pytest.raises(bm.InputError, match="these have not: Shire"):
        bm.Regional(nation).fit(early)


def test_annual_regions_are_bridged_to_a_nation_of_five_year_periods(fit):
    nation = fertility_projection(
        [1.9, 2.0], [2023, 2028], "Japan", {2008: 1.5, 2013: 1.5, 2018: 1.7}
    )
    data = fit.data[["tfr"]].drop_vars("is_nation").sel(year=slice(2005, 2013))
    found = bm.Regional(nation, sampler=BRIEF).fit(data, seed=1)
    assert "Left out 2005-2007, for which the nation's figure is not known." in found.notes
    median = found.project(2025, 200).quantity("tfr").median(["population", "draw"])
    np.testing.assert_allclose(median.sel(year=[2016, 2018, 2023]), [1.62, 1.7, 1.88], atol=0.06)


def series(**levels):
    """TFRs that waver by 0.5% around these levels."""
    tfr = np.array([np.broadcast_to(level, PAST.shape) for level in levels.values()])
    tfr = tfr * np.exp(np.random.default_rng(0).normal(0, 0.005, tfr.shape))
    coords = {"population": list(levels), "year": PAST}
    return xr.Dataset({"tfr": (("population", "year"), tfr)}, coords)


def test_a_region_with_its_nations_name_is_not_taken_for_it():
    past = bm.read_fertility(REFERENCE / "namesake" / "its_nation.csv")
    national = bm.HierarchicalTFR().fit(past, seed=1).project(2025, 400)
    data = bm.read_fertility(REFERENCE / "namesake" / "region_named_as_nation.csv")
    result = bm.Regional(national, sampler=BRIEF).fit(data, seed=1).project(2025, 400)
    assert set(result.populations) == {"North", "Côte Sud", "East", "México"}
    assert any("'México'" in note and "taken as a region" in note for note in result.notes)
    median = result.quantity("tfr").sel(year=2021).median("draw")
    assert median.loc["North"] == pytest.approx(1.18, abs=0.03)
    assert median.loc["México"] == pytest.approx(1.89, abs=0.06)


@pytest.mark.parametrize(
    "levels, own",
    [
        ({"Japan": 1.515}, ["Japan"]),
        ({"Japan": 1.43}, []),
        ({"Japan": np.where(PAST > 2015, 1.43, 1.5)}, []),
        ({"Japan": 1.8, "JPN": 1.5}, ["JPN"]),
    ],
)
def test_a_series_is_the_nation_only_if_its_figures_agree(nation, levels, own):
    data, notes = bm.Regional(nation)._prepare(series(North=1.2, **levels))
    assert data["population"][data["is_nation"]].data.tolist() == own
    assert all(any(f"'{name}'" in note for note in notes) for name in levels)
    np.testing.assert_allclose(data["national_past"], 1.5, rtol=0.025)


@pytest.mark.parametrize("apart, is_nation", [(0.1, True), (1.0, False)])
def test_life_expectancy_tells_a_canton_from_its_country(apart, is_nation):
    national = e0_data(80.0, range(1981, 2041), ["Luxembourg"])
    data = e0_data([[80 + apart], [79.0]], PAST, ["Luxembourg", "Wiltz"])
    found = bm.Regional(national)._prepare(data)[0]
    assert found["is_nation"].loc["Luxembourg"] == is_nation


def test_a_name_that_cannot_be_checked_is_believed_with_a_note():
    nation = fertility_projection([[1.5], [1.6]], FUTURE, "Japan")
    data, notes = bm.Regional(nation)._prepare(series(Japan=1.8, North=1.2))
    assert data["is_nation"].loc["Japan"] and any("to check it against" in n for n in notes)


def test_a_state_does_not_choose_the_country_of_its_name_as_the_nation():
    world = series(Georgia=1.5, Armenia=1.6)
    with pytest.raises(bm.InputError, match="'Georgia' .* about 2.%. Choose the nation"):
        bm.Regional(world).fit(series(Georgia=1.85, Alabama=1.8))
    data = bm.Regional(world)._prepare(series(Georgia=1.5, Adjara=1.8))[0]
    assert data["is_nation"].loc["Georgia"]


def test_regional_populations_add_up_and_may_borrow_the_nations_series(nation):
    japan = bm.example_data("japan_population")
    young = xr.where(japan["age"] < 40, 0.4, 0.2)
    base = xr.concat([japan * young, japan * (1 - young)], "population")
    base = base.assign_coords(population=["North", "South"])
    e0 = bm.HierarchicalE0().fit(e0_data(84 + (PAST - 2020) / 6, PAST, ["Japan"]), seed=1)
    inputs = {"mortality": e0.project(2040, 30), "fertility": nation, "until": 2040}
    whole = bm.project_population(japan, migration=1e5, draws=30, **inputs)
    result = bm.project_regions(base, national=whole, **inputs)
    assert result.populations == ["North", "South", "Japan"]
    assert "A place without its own fertility takes that of Japan." in result.notes
    for name in ("count", "total", "births", "deaths"):
        values = result.quantity(name)
        np.testing.assert_allclose(values[:2].sum("population"), whole.quantity(name)[0], 1e-5)
    moved = result.quantity("net_migration").sel(sex="total", year=2030)
    np.testing.assert_allclose(moved[:2].sum("population"), 1e5, 1e-3)
    assert (result.quantity("median_age")[:2].diff("population") > 5).all()
    with pytest.raises(bm.InputError, match="must hold every region"):
        bm.project_regions(base * 0.8, national=whole, **inputs)
    with pytest.raises(bm.InputError, match="Unknown population"):
        bm.project_population(japan.assign_coords(population=["Peru"]), **inputs)


@pytest.fixture(scope="module")
def regional_data(data_folder):
    return DATA.parent / "regional-data"


def test_australias_states_are_read_with_their_rates_of_nobody(regional_data):
    data = bm.read_mortality(regional_data / "australia_states.csv")
    cell = data.sel(population="New South Wales", sex="female", year=1971, age=0)
    assert (cell["deaths"], cell["exposure"]) == (pytest.approx(733), 45226)
    assert data["deaths"].sel(population="Western Australia", sex="male", year=1972, age=98) == 0


@pytest.mark.slow
def test_finland_from_its_files_to_regional_populations(regional_data, tmp_path):
    folder, out = regional_data / "finland", tmp_path.joinpath
    e0, counts = ([folder / f"{name}{sex}.txt" for sex in "FM"] for name in ("e0", "pop"))
    common = "--until 2035 --draws 40 --seed 1 --quiet --out"
    assert status("mortality", *e0, "--population Finland", common, out("e0")) == 0
    tfr = bm.read_fertility(folder / "tfr.txt").sel(population=["Finland"])
    bm.write_result(bm.HierarchicalTFR().fit(tfr, seed=1).project(2035, 40), out("tfr"))
    short = f"--sampler-draws {BRIEF.draws}"
    for name, files in (("e0", e0), ("tfr", [folder / "tfr.txt"])):
        status("regions", *files, "--national", out(name), short, common, out(f"regional {name}"))
    rates = ["--mortality", out("regional e0"), "--fertility", out("regional tfr")]
    rates += ["--asfr", folder / "pasfr.txt"]
    status(
        "population --population Finland --base",
        counts[0],
        "--base",
        counts[1],
        *rates,
        common,
        out("nation"),
    )
    status("regions", *counts, "--national", out("nation"), *rates, common, out("regions"))
    total = bm.load(out("regions")).quantity("total").sel(sex="total")
    np.testing.assert_allclose(total[:19].sum("population"), total.loc["Finland"], 1e-5)
    table = (
        pd.read_csv(out("regional tfr/summary.csv")).query("year == 2030").set_index("population")
    )
    assert table.at["Central Ostrobothnia", "lower80"] > table.at["Uusimaa", "median"]
