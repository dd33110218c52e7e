"""Fertility rates from births and women."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

GROUPS = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
BIRTHS = pd.DataFrame({"year": 2020, "age": GROUPS, "births": [10, 40, 90, 100, 50, 8, 2]})
RATES = BIRTHS["births"].to_numpy() / 1000


def people(years=(2020,), size=(200,), ages=range(101)):
    rows = [(year, age, n, 999) for year, n in zip(years, size, strict=True) for age in ages]
    return pd.DataFrame(rows, columns=["year", "age", "female", "male"])


@pytest.mark.parametrize("heading", ["women", "exposure", "Female population"])
def test_in_one_table(heading):
    table = BIRTHS.assign(**{heading: 1000})
    np.testing.assert_allclose(bm.read_asfr(table)["asfr"][0, 0], RATES)
    assert bm.read_fertility(table)["tfr"].item() == pytest.approx(1.5)


def test_in_two_files_with_different_age_groups(tmp_path):
    BIRTHS.to_csv(tmp_path / "births.csv", index=False)
    people().to_csv(tmp_path / "women.csv", index=False)
    files = tmp_path / "births.csv", tmp_path / "women.csv"
    np.testing.assert_allclose(bm.read_asfr(*files)["asfr"][0, 0], RATES)
    assert bm.read_fertility(*files[::-1])["tfr"].item() == pytest.approx(1.5)
    single = pd.DataFrame({"year": 2020, "age": range(15, 50), "births": 10})
    women = pd.DataFrame({"year": 2020, "age": GROUPS, "women": 1000})
    np.testing.assert_allclose(bm.read_asfr(single, women)["asfr"][0, 0], [0.05] * 7)


def test_women_on_new_years_day_are_averaged():
    women = bm.read_population(people((2020, 2021), (150, 250)), date="1 January")
    data = bm.read_asfr(pd.concat([BIRTHS, BIRTHS.assign(year=2021)]), women)
    np.testing.assert_allclose(data["asfr"][0], [RATES])
    assert "no women: 2021" in data.attrs["notes"]


def test_open_groups_in_one_table():
    table = BIRTHS.assign(age=["<20", *GROUPS[1:-1], "45+"], women=1000)
    assert bm.read_fertility(table)["tfr"].item() == pytest.approx(1.5)


def test_girls_and_boys_are_added():
    both = pd.concat([BIRTHS.assign(sex="female"), BIRTHS.assign(sex="male")])
    np.testing.assert_allclose(bm.read_asfr(both, people())["asfr"][0, 0], 2 * RATES)


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        ([BIRTHS], "births alone"),
        ([BIRTHS.assign(exposure=np.nan)], "both births and women"),
        ([BIRTHS, people((2010,))], "women for 2010"),
        ([BIRTHS, people(ages=range(17, 60))], "women of just those ages"),
        ([BIRTHS, people(ages=range(47))], "women of just those ages"),
        (
            [BIRTHS, people(ages=[age for age in range(60) if age != 27])],
            "women of just those ages",
        ),
        ([BIRTHS, people(size=(0.2,))], "women of just those ages"),
        (
            [BIRTHS, BIRTHS[["year", "age"]].assign(sex="total", population=2000)],
            "no count of women",
        ),
        ([BIRTHS.assign(sex="male"), people()], "one sex"),
        ([BIRTHS.assign(country="Utopia"), people().assign(country="Oz")], "women for 2020 in Oz"),
    ],
)
def test_refusals(tables, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.read_asfr(*tables)


def test_the_hfds_rates_are_reproduced(data_folder):
    folder = data_folder.parent / "population-data" / "hfd"
    made = bm.read_asfr(folder / "birthsRR_2015.txt", folder / "exposRR_2015.txt")
    published = bm.read_asfr(folder / "asfrRR_2015.txt")
    np.testing.assert_allclose(made["asfr"], published["asfr"], atol=1e-5)  # printed to 5 decimals
