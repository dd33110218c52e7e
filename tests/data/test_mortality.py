import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from support import grouped, hmd_text, synthetic_frame, write_hmd

FRAME = synthetic_frame(years=range(2000, 2003))


def same_counts(data, frame=FRAME):
    for name in ("deaths", "exposure"):
        np.testing.assert_allclose(data[name].to_numpy().ravel(), frame[name], rtol=1e-6)


def test_files_folders_frames_and_datasets_agree(tmp_path):
    folder = write_hmd(tmp_path / "a", FRAME)
    data = bm.read_mortality(folder)
    same_counts(data)
    assert data["population"].item() == "Utopia" and data["age_width"][-1] == np.inf
    for source in ([folder / "Deaths_1x1.txt", folder / "Exposures_1x1.txt"], FRAME, data):
        same_counts(bm.read_mortality(source))


def test_several_folders_may_cover_different_years(tmp_path):
    write_hmd(tmp_path / "a", FRAME)
    write_hmd(tmp_path / "b", synthetic_frame("Erewhon", range(2002, 2005)))
    data = bm.read_mortality(tmp_path)
    assert data["population"].to_numpy().tolist() == ["Erewhon", "Utopia"]
    same_counts(data.sel(population="Utopia").dropna("year"))


def test_files_are_known_by_content(tmp_path):
    (tmp_path / "one.dat").write_text(hmd_text(FRAME, "exposure"))
    (tmp_path / "two.dat").write_text(hmd_text(FRAME, "deaths"))
    (tmp_path / "notes.txt").write_text("Downloaded on Tuesday.")
    same_counts(bm.read_mortality(tmp_path))


@pytest.mark.parametrize("kind", ["xlsx", "parquet", "csv.gz"])
def test_other_containers(tmp_path, kind):
    path = tmp_path / f"table.{kind}"
    {"xlsx": FRAME.to_excel, "parquet": FRAME.to_parquet, "csv.gz": FRAME.to_csv}[kind](
        path, index=False
    )
    same_counts(bm.read_mortality(path))


def test_wide_tables_by_year_or_by_age():
    women = FRAME.query("sex == 'female'")
    for index, columns in (("age", "year"), ("year", "age")):
        tables = [
            women.pivot(index=index, columns=columns, values=name)
            for name in ("deaths", "exposure")
        ]
        same_counts(bm.read_mortality(tables, sex="female"), women)


def test_unknown_columns_can_be_mapped():
    frame = FRAME.rename(columns={"year": "Periode", "deaths": "Gestorbene"})
    with pytest.raises(bm.InputError, match="--column"):
        bm.read_mortality(frame)
    same_counts(bm.read_mortality(frame, columns={"year": "Periode", "deaths": "Gestorbene"}))


def test_rates_with_exposures_give_deaths():
    frame = FRAME.assign(mx=FRAME["deaths"] / FRAME["exposure"]).drop(columns="deaths")
    same_counts(bm.read_mortality(frame))


def test_rates_per_100000_are_scaled_by_their_heading():
    rate = FRAME["deaths"] / FRAME["exposure"]
    labels = FRAME[["country", "sex", "year", "age"]]
    data = bm.read_mortality(labels.assign(**{"Death rate per 100,000": rate * 1e5}))
    np.testing.assert_allclose(data["rate"].to_numpy().ravel(), rate)
    with pytest.raises(bm.InputError, match="--scale"):
        bm.read_mortality(labels.assign(mx=rate * 1e5))


def test_q_or_m_must_be_said():
    frame = FRAME.query("age == 70")[["sex", "year", "age"]].assign(rate=0.02)
    with pytest.raises(bm.InputError, match=r"\(m\) or probabilities.*--quantity"):
        bm.read_mortality(frame)
    assert bm.read_mortality(frame, quantity="rate")["rate"].max() == 0.02
    assert bm.read_mortality(frame, quantity="probability")["rate"].max() == pytest.approx(
        0.02 / 0.99
    )


def test_exposure_from_january_populations_respects_a_change_of_territory():
    deaths = pd.DataFrame({"year": [1972, 1973], "age": 50, "deaths": 1})
    people = pd.DataFrame(
        {"year": ["1972", "1973-", "1973+", "1974"], "age": 50, "population": [100, 110, 200, 220]}
    )
    assert bm.read_mortality(deaths, people)["exposure"].to_numpy().ravel().tolist() == [105, 210]


def test_an_unmarked_last_age_that_holds_more_people_is_open():
    table = grouped(bm.read_mortality(FRAME), range(91)).to_dataframe().reset_index()
    assert bm.read_mortality(table)["age_width"][-1] == np.inf
    assert bm.read_mortality(FRAME.query("age <= 90"))["age_width"][-1] == 1


def test_populations_with_different_groups_meet_at_the_coarser():
    other = grouped(bm.read_mortality(FRAME, name="Other"), [0, 1, *range(5, 90, 5)])
    data = bm.read_mortality(FRAME, other)
    xr.testing.assert_allclose(
        data.sel(population="Utopia", drop=True), data.sel(population="Other", drop=True)
    )
    assert "added up" in data.attrs["notes"]


def test_eurostat_layout(tmp_path):
    rows = {
        "TOTAL": "9 \t9",
        "Y_LT1": "5 p\t4 ",
        "Y1": "2 \t: ",
        "Y2": "1e\t1",
        "Y_OPEN": "7 \t6",
        "UNK": "1\t1",
    }
    lines = ["unit,sex,age,geo\\time\t2001 \t2000 "] + [
        f"NR,F,{age},AT\t{cells}" for age, cells in rows.items()
    ]
    (tmp_path / "t.tsv").write_text("\n".join(lines))
    table = (
        bm.read_table(tmp_path / "t.tsv", quantity="deaths")
        .dropna(subset="age")
        .query("year == 2001")
    )
    assert table[["age", "age_width", "value"]].to_numpy().tolist() == [
        [0, 1, 5],
        [1, 1, 2],
        [2, 1, 1],
        [3, np.inf, 7],
    ]


@pytest.mark.parametrize(
    "deaths, exposures, cause",
    [
        (hmd_text(FRAME, "exposure"), hmd_text(FRAME, "deaths"), "swapped"),
        (hmd_text(FRAME, "exposure", ""), hmd_text(FRAME, "deaths", ""), "swapped"),
        (
            hmd_text(FRAME, "deaths"),
            hmd_text(FRAME.query("year < 2002"), "exposure"),
            "years .* do not match",
        ),
        (
            hmd_text(FRAME, "deaths"),
            hmd_text(FRAME.assign(country="Erewhon"), "exposure"),
            "Erewhon has exposure",
        ),
        (
            hmd_text(FRAME.assign(deaths=-1.0), "deaths"),
            hmd_text(FRAME, "exposure"),
            "line 4: a negative",
        ),
        (
            hmd_text(FRAME, "deaths")[:-500].rpartition("\n")[0],
            hmd_text(FRAME, "exposure"),
            "cut short",
        ),
        (
            hmd_text(FRAME, "deaths").replace("2001   7 ", "2001   8 "),
            hmd_text(FRAME, "exposure"),
            "duplicate",
        ),
        (
            hmd_text(FRAME, "deaths").replace("2001   7 ", "20O1   7 "),
            hmd_text(FRAME, "exposure"),
            "'20O1' is not a valid year",
        ),
        (
            hmd_text(FRAME, "deaths").replace("period", "cohort"),
            hmd_text(FRAME, "exposure"),
            "cohort",
        ),
        ("", hmd_text(FRAME, "exposure"), "empty"),
        ("<!DOCTYPE html><title>Log in</title>", hmd_text(FRAME, "exposure"), "web page"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_bad_input_names_its_cause(tmp_path, deaths, exposures, cause):
    (tmp_path / "a.txt").write_text(deaths)
    (tmp_path / "b.txt").write_text(exposures)
    with pytest.raises(bm.InputError, match=cause):
        bm.read_mortality(tmp_path / "a.txt", tmp_path / "b.txt")
