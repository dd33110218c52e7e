"""The date of population counts and changes of territory, from the file to migration rates."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.grid import notes_of
from bayesmort.models.migration.files import read_rates
from bayesmort.notes import Code, coded
from support import status

SILENT = "year,age,population\n2018,0,100\n2018,1+,900\n2019,0,200\n2019,1+,1800\n"
HMD = """Utopia, Population size (abridged)\tLast modified: 01 Jan 2020

  Year   Age   Female   Male
  1972    0     100     100
  1972    1     200     200
  1972    2+    200     200
  1973-   0     100       0
  1973-   1     200     300
  1973-   2+    .       400
  1973+   0     110      50
  1973+   1     300       0
  1973+   2+    600     500
  1974    0     500     500
  1974    1     500     500
  1974    2+    220     220
"""


@pytest.fixture
def written(tmp_path):
    def write(text, name="people.csv"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return write


def dated(data):
    return data.attrs.get("date"), data["year"].data.tolist()


@pytest.mark.parametrize(
    "given, date, first",
    [
        ("1 January", "1 January", 2018),
        ("mid-year", "mid-year", 2018),
        ("1 July", "mid-year", 2018),
        ("Mean", "mean", 2018),
        ("31 December", "1 January", 2019),
        ("year-end", "1 January", 2019),
    ],
)
def test_the_option_dates_a_silent_file_and_the_dataset_keeps_it(written, given, date, first):
    data = bm.read_population(written(SILENT), date=given)
    assert dated(data) == dated(bm.read_population(data)) == (date, [first, first + 1])
    assert data["count"].sel(year=first).data.ravel().tolist() == [100, 900]


def test_a_silent_file_has_no_date(written):
    data = bm.read_population(written(SILENT))
    assert "date" not in data.attrs and "date" not in bm.read_population(data).attrs
    assert list(data) == ["count"]
    with pytest.raises(bm.InputError, match="Unknown date '1 April'.*31 December"):
        bm.read_population(written(SILENT), date="1 April")


@pytest.mark.parametrize(
    "text, stated, date, first",
    [
        ("Population on 31 December\n" + SILENT, "31 December", "1 January", 2019),
        (SILENT.replace("201", "1.1.201"), "1 January", "1 January", 2018),
        (SILENT.replace("population", "mid-year population"), "mid-year", "mid-year", 2018),
        (SILENT.replace("population", "mean population"), "mean", "mean", 2018),
        ("Average population (mid-year)\n" + SILENT, "mean", "mean", 2018),
        (HMD, "1 January", "1 January", 1972),
    ],
)
def test_a_file_dates_itself_and_cannot_be_contradicted(written, text, stated, date, first):
    for given in (None, stated):
        data = bm.read_population(written(text), date=given)
        assert (data.attrs["date"], data["year"][0]) == (date, first)
    for other in {"1 January", "mid-year", "31 December", "mean"} - {stated}:
        with pytest.raises(bm.InputError, match=f"dated '{stated}'.*--date says '{other}'"):
            bm.read_population(written(text), date=other)


def test_year_end_counts_are_not_moved_twice(written):
    data = bm.read_population(written(SILENT), date="31 December")
    with pytest.raises(bm.InputError, match="dated '1 January'"):
        bm.read_population(data, date="31 December")


def test_the_five_year_tables_of_the_un_are_for_mid_year_in_any_folder(written):
    rows = [
        f"{place}\t{age}\t1.5\t2.5\n"
        for place in ("900\tWorld", "404\tKenya")
        for age in ("0-4", "5+")
    ]
    data = bm.read_population(
        written("country_code\tname\tage\t2010\t2015\n" + "".join(rows), "popF.txt")
    )
    assert dated(data) == ("mid-year", [2010, 2015])


@pytest.mark.parametrize(
    "women, men, date, warned",
    [
        ("Population on 1 January", "Population on 1 July", None, 1),
        ("Population on 1 July", "", "mid-year", 1),
        ("Population on 1 July", "Mean population", "mid-year", 0),
        ("Population on 1 January", "Population on 31 December", "1 January", 0),
    ],
)
def test_files_of_different_dates_are_still_read(written, women, men, date, warned):
    data = bm.read_population(
        written(f"{women}\n{SILENT}", "pop_women.csv"), written(f"{men}\n{SILENT}", "pop_men.csv")
    )
    assert data.attrs.get("date") == date and data["count"].sum() == 6000
    assert len(coded(notes_of(data), Code.WARNING)) == warned


def test_a_mean_population_is_an_exposure():
    frame = pd.DataFrame({"year": [2019], "age": 70, "deaths": 2, "mean population": 100})
    assert bm.read_mortality(frame)["exposure"].item() == 100


def test_inspect_takes_the_date(written, capsys):
    assert status("inspect", written(SILENT), "--date", "year-end") == 0
    shown = " ".join(capsys.readouterr().out.split())
    assert "2019-2020" in shown and "counted on 1 January" in shown


def test_a_change_of_territory_keeps_the_earlier_count_beside_the_later(written):
    data = bm.read_population(written(HMD))
    assert data["count"].sel(year=1973).data.tolist() == [[[110, 300, 600], [50, 0, 500]]]
    expected = np.ones((1, 2, 3, 3))
    expected[0, :, 1] = [[1.1, 1.5, 1], [1, 1, 1.25]]
    np.testing.assert_allclose((data["count"] / data["count_before_change"]).fillna(1), expected)
    assert data["count_before_change"].dims == data["count"].dims
    unchanged = data[["count"]].assign_coords(population=["Erewhon"])
    assert xr.concat([data, unchanged], "population").sizes["population"] == 2
    for again in (data, data.transpose("age", "year", ...)):
        xr.testing.assert_allclose(bm.read_population(again), data)
    xr.testing.assert_equal(
        bm.read_population(data.to_dataframe().drop(columns="age_width"))["count"].variable,
        data["count"].variable,
    )


def test_the_earlier_count_follows_the_age_groups_that_the_files_share(written):
    other = "name,year,age,female,male\nErewhon,1973,0-1,5,5\nErewhon,1973,2+,5,5\n"
    data = bm.read_population(written(HMD), written(other, "other.csv"), date="1 January")
    np.testing.assert_allclose(
        (data["count"] / data["count_before_change"]).fillna(1).sel(year=1973),
        [[[1, 1], [1, 1]], [[410 / 300, 1], [50 / 300, 1.25]]],
    )


def test_okinawa_is_a_change_of_territory(data_folder):
    data = bm.read_population(data_folder / "hmd/JPN/Population.txt").sel(sex="total")
    added = (data["count"] - data["count_before_change"]).sum(["population", "age"])
    assert added.sel(year=1973) == pytest.approx(969_000, rel=1e-3)
    assert not added.drop_sel(year=1973).any()


@pytest.mark.parametrize(
    "date, sizes",
    [
        (None, [np.nan, 1000, 2000, np.nan]),
        ("mean", [np.nan, 1000, 2000, np.nan]),
        ("1 January", [1000, 1500, 2000, np.nan]),
        ("31 December", [np.nan, 1000, 1500, 2000]),
    ],
)
def test_migration_rates_are_of_the_population_at_mid_year(written, date, sizes):
    moves = written("year,migration\n2017,30\n2018,30\n2019,30\n2020,30\n", "moves.csv")
    rate = read_rates(moves, written(SILENT), None, {}, date)["rate"]
    np.testing.assert_allclose(rate[0], 30_000 / np.array(sizes))


def test_each_year_of_migration_keeps_its_own_territory(written):
    moves = written("year,migration\n1972,21\n1973,20\n", "moves.csv")
    base = written(HMD.replace("2+    .  ", "2+    100"))
    # 1972 runs from 1,000 people to 1,100, and 1973 from 1,560 to 2,440.
    np.testing.assert_allclose(read_rates(moves, base, None, {})["rate"], [[20, 10]])


def test_the_migration_command_dates_its_base(written, tmp_path):
    years = range(2001, 2021)
    base = written("year,population\n" + "".join(f"{y},{y - 1900}000\n" for y in years))
    moves = written("year,migration\n" + "".join(f"{y},{y % 7}00\n" for y in years), "moves.csv")
    options = "--date year-end --until 2025 --draws 20 --quiet --out"
    assert status("migration", moves, "--base", base, options, tmp_path / "out") == 0
    rate = bm.load(tmp_path / "out").history["migration_rate"].sel(year=2020)
    assert rate.item() == pytest.approx(400 / 119.5)
