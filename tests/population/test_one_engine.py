"""Migration in its several forms, the dates of counts, open groups, and regions."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.notes import Code, coded
from support import fertility_projection, grouped, mortality_projection, status, true_rates

RATES, YEARS = true_rates([2000])[0], range(2020, 2101)
PEOPLE = 1000 * np.exp(-RATES.cumsum())
FRAME = pd.DataFrame(
    {"country": "Utopia", "year": 2020, "age": range(111), "female": PEOPLE, "male": PEOPLE}
)
BASE = bm.read_population(FRAME)
INPUTS = {
    "mortality": mortality_projection(np.log(RATES), YEARS),
    "fertility": fertility_projection(1.2, YEARS),
}


def rates(value):
    coords = {"population": ["Utopia"], "draw": [0], "year": YEARS}
    values = xr.DataArray(np.full((1, 1, len(YEARS)), value), coords)
    return bm.Projection("migration", values.to_dataset(name="migration_rate"))


def both_sexes(projection):
    return projection.trajectories.isel(population=0, sex=-1, draw=0, drop=True)


@pytest.mark.parametrize("rate", [-8.0, 12.0])
def test_the_same_migrants_give_the_same_population_as_counts_or_as_rates(rate):
    by_rate = both_sexes(bm.project_population(BASE, migration=rates(rate), **INPUTS))
    by_count = bm.project_population(BASE, migration=by_rate["net_migration"], **INPUTS)
    np.testing.assert_allclose(both_sexes(by_count)["count"], by_rate["count"], rtol=1e-6)


def test_a_results_rates_stay_rates_when_given_as_an_array():
    result = rates(5.0)
    whole, array = (
        both_sexes(bm.project_population(BASE, migration=given, until=2030, **INPUTS))
        for given in (result, result.quantity("migration_rate"))
    )
    np.testing.assert_allclose(array["total"], whole["total"])


def test_natural_decrease_does_not_end_an_emigration():
    projection = bm.project_population(BASE, migration=rates(-5.0), **INPUTS)
    paths = both_sexes(projection)
    mean = paths["total"].rolling(year=2).mean().shift(year=-1)
    np.testing.assert_allclose((1000 * paths["net_migration"] / mean)[:-1], -5, rtol=1e-3)
    assert paths["total"][-1] < 0.3 * paths["total"][0]
    assert not coded(projection.notes, Code.MIGRATION_RULE)


@pytest.mark.parametrize(
    ("migration", "rule"),
    [
        (rates(-20.0), "end of an exodus"),
        (rates(1500.0), "largest inflow"),
        (-1e6, "largest outflow"),
        (xr.DataArray([-5000.0], {"age": [30]}), "absent emigrants"),
    ],
)
def test_a_rule_that_changes_the_migration_is_reported(migration, rule):
    notes = bm.project_population(BASE, migration=migration, until=2070, **INPUTS).notes
    assert any(f"'{rule}'" in n and "1 for Utopia" in n for n in coded(notes, Code.MIGRATION_RULE))


@pytest.mark.parametrize(
    ("date", "first", "kept", "share_of_2021"),
    [
        (None, 2020, "1 January", 0),
        ("mid-year", 2020, "mid-year", 0.5),
        ("mean", 2020, "mean", 0.5),
        ("31 December", 2021, "1 January", 1),
    ],
)
def test_a_step_takes_the_rates_of_the_months_that_it_spans(date, first, kept, share_of_2021):
    base, mortality = bm.read_population(FRAME, date=date), INPUTS["mortality"]
    result = bm.project_population(
        base,
        mortality=mortality,
        fertility={2020: 1.0, 2021: 3.0, 2030: 3.0},
        migration={2020: 0, 2021: 100, 2030: 100},
    )
    tfr = fertility_projection(1 + 2 * share_of_2021, YEARS)
    even = bm.project_population(
        BASE, mortality=mortality, fertility=tfr, migration=100 * share_of_2021, until=2021
    )
    assert (result.specification["date"], result.specification["base_year"]) == (kept, first)
    np.testing.assert_allclose(both_sexes(result)["count"][1], both_sexes(even)["count"][1], 1e-6)
    assert any("state no date" in note for note in result.notes) == (date is None)


@pytest.fixture(scope="module", params=["JPN", "ITA"])
def country(request, data_folder):
    """Counts and mortality through 2014, and the deaths that single ages give."""
    folder = data_folder / "hmd" / request.param
    base = bm.read_population(folder / "Population.txt").sel(year=slice(1960, 2014))
    data = bm.read_mortality(folder).sel(sex=["female", "male"], year=slice(1960, 2014))
    return base, data, first_deaths(base, data)


def first_deaths(base, mortality):
    fertility = {2014: 1.4, 2015: 1.4}
    result = bm.project_population(base, mortality=mortality, fertility=fertility, until=2015)
    return both_sexes(result)["deaths"][0].item(), result.history.get("deaths")


def opened_at(base, age):
    counts = grouped(base[["count"]].assign(deaths=base["count"]), [*range(0, age + 1, 5)])
    return counts[["count"]]


@pytest.mark.parametrize("age", [65, 75, 85])
def test_an_open_group_is_split_by_exposures_or_by_earlier_counts(country, age):
    base, data, (deaths, past) = country
    base, earlier = opened_at(base, age), data.sel(year=slice(2013, None))
    assert first_deaths(base.sel(year=[2014]), earlier)[0] == pytest.approx(deaths, rel=0.04)
    only_rates = bm.read_mortality((data["deaths"] / data["exposure"]).to_dataset(name="mx"))
    found, found_past = first_deaths(base, only_rates)
    assert found == pytest.approx(deaths, rel=0.04)
    np.testing.assert_allclose(found_past[0, -1, -2], past[0, -1, -2], rtol=0.04)


def test_an_open_group_that_nothing_can_split_is_warned_of():
    with pytest.warns(UserWarning, match="open group 75\\+ was split by the life table"):
        result = bm.project_population(opened_at(BASE, 75), until=2022, **INPUTS)
    assert len(coded(result.notes, Code.WARNING)) == 1


def test_okinawa_did_not_immigrate(data_folder):
    folder = data_folder / "hmd/JPN"
    base, deaths = bm.read_population(folder / "Population.txt"), bm.read_mortality(folder)
    moved = bm.residual_migration(base, deaths)["migration"].sel(year=slice(1970, 1975))
    # Between two censuses, the residual is much the same in every year.
    assert moved.sel(year=1972).item() == pytest.approx(moved.sel(year=1971).item(), abs=20_000)


@pytest.fixture(scope="module")
def nation():
    return bm.project_population(BASE, migration=300, until=2030, **INPUTS)


def regions(**shares):
    parts = xr.concat([BASE * share for share in shares.values()], "population")
    return parts.assign_coords(population=list(shares))


def test_a_region_may_share_its_nations_name(nation):
    options = INPUTS | {"national": nation}
    result = bm.project_regions(regions(Utopia=0.3, North=0.5, South=0.2), **options)
    assert result.populations == ["Utopia (region)", "North", "South", "Utopia"]
    total = result.quantity("total").sel(sex="total", year=2030, draw=0)
    np.testing.assert_allclose(total / total[-1], [0.3, 0.5, 0.2, 1])
    result = bm.project_regions(regions(Utopia=1, North=0.5, South=0.5), **options)
    assert result.populations == ["North", "South", "Utopia"]


def test_regions_account_for_their_people_and_take_their_own_migrants(nation):
    moves = xr.DataArray([200.0, -200.0], {"population": ["North", "South"]})
    base = regions(North=0.5, South=0.5)
    paths = bm.project_regions(base, national=nation, migration=moves, **INPUTS).trajectories
    change = (paths["births"] - paths["deaths"] + paths["net_migration"])[..., :-1]
    np.testing.assert_allclose(paths["total"].diff("year"), change, atol=1e-6)
    np.testing.assert_allclose(paths["net_migration"][:, -1, 0, 0], [350, -50, 300], atol=2)


def test_regions_of_another_date_than_their_nation_are_refused(nation):
    base = regions(North=0.5, South=0.5).assign_attrs(date="mid-year")
    with pytest.raises(bm.InputError, match="dated mid-year, and the nation's 1 January"):
        bm.project_regions(base, national=nation, **INPUTS)


def test_a_request_that_cannot_fit_is_refused_beforehand(nation):
    base = BASE.isel(population=[0] * 2000) / 2000
    base = base.assign_coords(population=[f"Area {n}" for n in range(2000)])
    with pytest.raises(bm.InputError, match="1,000,000 draws needs about .* GB"):
        bm.project_regions(base, national=nation, draws=1_000_000, **INPUTS)


def test_a_scale_is_not_ignored_on_a_result(tmp_path, capsys):
    FRAME.to_csv(tmp_path / "base.csv", index=False)
    options = ["population --base", tmp_path / "base.csv", "--until 2030 --out", tmp_path / "out"]
    for name, result in (INPUTS | {"migration": rates(1.0)}).items():
        result.save(tmp_path / f"{name}.nc")
        options += [f"--{name}", tmp_path / f"{name}.nc"]
    assert status(*options, "--migration-scale 1000") == 2
    assert "is a result, whose unit is known" in " ".join(capsys.readouterr().err.split())
