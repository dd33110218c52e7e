import numpy as np
import pandas as pd
import pytest

import bayesmort as bm

WIDE = pd.DataFrame(
    {
        "country_code": [900, 1503, 410, 583, 954],
        "name": [
            "World",
            "High-income countries",
            "Republic of Korea",
            "Micronesia (Fed. States of)",
            "Micronesia",
        ],
        "2010-2015": [2.5, 1.7, 1.2, 3.3, 3.0],
        "2015-2020": [2.4, 1.6, 0.72, 3.1, 2.9],
    }
)
COUNTRIES = ["Micronesia (Fed. States of)", "Republic of Korea"]


@pytest.mark.parametrize(
    "table",
    [WIDE, WIDE.drop(columns="country_code"), WIDE.drop(columns="name")],
    ids=["both", "names", "codes"],
)
def test_aggregates_are_left_out_and_named(table):
    data = bm.read_fertility(table)
    assert data["population"].to_numpy().tolist() == COUNTRIES
    assert data["tfr"].sel(population="Republic of Korea", year=2018) == 0.72
    assert "High-income countries, Micronesia" in data.attrs["notes"]


def test_a_locations_file_decides(tmp_path):
    (tmp_path / "l.txt").write_text(
        "name\tcountry_code\tlocation_type\nKorea\t410\t4\nFSM\t583\t3\n"
    )
    assert bm.read_fertility(WIDE, locations=tmp_path / "l.txt")["code"].to_numpy().tolist() == [
        410
    ]


def test_provinces_with_large_codes_are_not_taken_for_regions():
    provinces = pd.DataFrame(
        {"code": [1101, 1102], "name": ["North", "South"], "2019": 1.4, "2020": 1.3}
    )
    assert bm.read_fertility(provinces).sizes["population"] == 2


def test_gaps_become_missing_years():
    data = bm.read_fertility(pd.DataFrame({"year": [2003, 2000, 2001], "tfr": [1.3, 1.0, 1.1]}))
    np.testing.assert_array_equal(data["tfr"][0], [1.0, 1.1, np.nan, 1.3])


def test_hfd_with_several_countries_and_no_title(tmp_path):
    (tmp_path / "t.txt").write_text(
        "Code Year TFR TFR40\nAUT 2000 1.36 1.3\nAUT 2001 1.33 1.3\nJPN 2000 1.35 1.3\n"
    )
    assert bm.read_fertility(tmp_path / "t.txt")["tfr"].sel(year=2000).to_numpy().tolist() == [
        1.36,
        1.35,
    ]


def test_grouped_rates_per_1000_sum_to_the_tfr():
    ages = [f"{age}-{age + 4}" for age in range(15, 50, 5)]
    frame = pd.DataFrame({"year": 2000, "age": ages, "ASFR (per 1,000 women)": 50})
    assert bm.read_fertility(frame)["tfr"].item() == pytest.approx(1.75)
    with pytest.raises(bm.InputError, match="do not cover"):
        bm.read_fertility(frame.drop(3))


def test_a_un_workbook_keeps_estimates_and_countries(tmp_path):
    heading = [
        "Index",
        "Variant",
        "Region, subregion, country or area *",
        "Country code",
        "Type",
        "2010-2015",
        "2015-2020",
    ]
    rows = [
        ["United Nations"],
        ["File FERT/4: Total fertility (live births per woman)"],
        [],
        heading,
    ]
    rows += [
        [1, "Estimates", "WORLD", 900, "World", 2.5, 2.4],
        [2, "Estimates", "Groups", 1803, "Label/Separator", "...", "..."],
    ]
    rows += [[3, "Estimates", "Japan", 392, "Country/Area", 1.41, 1.37]]
    later = [
        [*heading[:5], "2020-2025", "2025-2030"],
        [1, "Medium variant", "Japan", 392, "Country/Area", 1.4, 1.5],
    ]
    with pd.ExcelWriter(tmp_path / "un.xlsx") as book:
        for name, sheet in {
            "ESTIMATES": rows,
            "MEDIUM VARIANT": rows[:3] + later,
            "NOTES": [["(1) Text"]],
        }.items():
            pd.DataFrame(map(pd.Series, sheet)).to_excel(
                book, sheet_name=name, header=False, index=False
            )
    assert bm.read_fertility(tmp_path / "un.xlsx")["tfr"].to_numpy().tolist() == [[1.41, 1.37]]


@pytest.mark.parametrize(
    "years, values, cause",
    [
        ([2000, 2001], [1.4, 16], "16 is outside 0 to 15.*Japan, 2001"),
        ([2000, 2001], [-1, 1.4], "outside 0 to 15.*Japan, 2000"),
        ([2000, 2000], [1.4, 1.5], "duplicate.*Japan, 2000"),
        (["1990-1995", "1995-2000", "2001"], [1.4] * 3, "mixed.*Japan, 2001"),
    ],
)
def test_bad_series_name_the_country_and_year(years, values, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.read_fertility(pd.DataFrame({"country": "Japan", "year": years, "tfr": values}))


def test_a_duplicated_year_column_names_the_year(tmp_path):
    (tmp_path / "t.csv").write_text("country,2000,2001,2001\nJapan,1.3,1.3,1.4\n")
    with pytest.raises(bm.InputError, match="duplicate.*Japan, 2001"):
        bm.read_fertility(tmp_path / "t.csv")
