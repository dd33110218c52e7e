"""More of each publisher's layouts, with invented figures: siblings of those in `layouts`."""

import gzip
import io
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.inspection import describe

UN_PLACES = "SortOrder,LocID,Notes,ISO3_code,LocTypeName,Location,VarID,Variant,Time,MidPeriod"
SIBLINGS = Path(__file__).parent / "layouts" / "siblings"
FIGURES = pd.read_csv(SIBLINGS / "figures.csv").fillna({"population": "", "sex": "", "age": -1})


def written(tmp_path, name, text, encoding="utf-8"):
    (tmp_path / name).write_bytes(text.encode(encoding))
    return tmp_path / name


@pytest.mark.parametrize("name", FIGURES["file"].unique().tolist())
def test_layout(name):
    labels = ["population", "sex", "year", "age", "quantity"]
    table, expected = (
        bm.read_table(SIBLINGS / name).fillna({"age": -1}),
        FIGURES.query("file == @name"),
    )
    assert not table.duplicated(labels).any()
    assert set(table["quantity"]) == set(expected["quantity"])
    found = expected[labels].merge(table, how="left")["value"]
    np.testing.assert_allclose(found, expected["value"], rtol=1e-12)


WONDER = (
    '"Notes"\t"Single-Year Ages"\t"Single-Year Ages Code"\tDeaths\tPopulation\tCrude Rate\n'
    '\t"< 1 year"\t"0"\t30\t5000\t600.0\n\t"1 year"\t"1"\tSuppressed\t5100\tSuppressed\n'
    '\t"2 years"\t"2"\t12\t5200\tUnreliable\n"Total"\t\t\t45\t15300\t294.1\n"---"\n'
    '"Query Parameters:"\n"Sex: Female"\n"States: Utopia (01)"\n"Year/Month: 2019"\n'
    '"ICD-10 Codes: C00-C97"\n"Group By: Single-Year Ages"\n"---"\n'
)


def test_wonders_suppressed_cells_are_missing_and_its_query_labels_the_rest(tmp_path):
    data = bm.read_mortality(written(tmp_path, "w.txt", WONDER))
    women = data.sel(population="Utopia", sex="female", year=2019)
    np.testing.assert_array_equal(women["deaths"], [30, np.nan, 12])
    np.testing.assert_array_equal(women["exposure"], [5000, 5100, 5200])
    assert "limited to States: Utopia (01), ICD-10 Codes: C00-C97" in data.attrs["notes"]


def test_every_number_is_read_or_has_a_reason(tmp_path):
    text = (
        "Year,Age,Deaths,Standard error\n2019,0,5,1.1\n2019,1+,70,2.2\n2019,Unknown,2,0.3\n"
        "2019,Median age,71.5,\nTotal,,77,\n"
    )
    found = describe(written(tmp_path, "t.csv", text))
    assert found["figures"] == "2 read, 6 left out"
    for reason in (
        "3, as they are in columns that are not read (Standard error)",
        "unknown age",
        "summary",
        "totals",
    ):
        assert reason in found["left out"]


@pytest.mark.parametrize(
    "text, cause",
    [
        (
            "Year,Age,Population\n2019,0,500\n2019,1+,7000\n2019,Total,9500\n",
            "ages add up to 7,500",
        ),
        ("Year,Age,Male,Female,Total\n2019,0+,5001,5003,5002\n", "sexes add up to 10,004"),
        ("Year,Age,Race,Population\n2019,0+,A,5\n2019,0+,B,7\n", "differ by.*Race: A, Race: B"),
        ("Year,0,1-4,5 & beyond\n2019,5,20,700\n", "'5 & beyond' is not a valid age"),
        ("Year,Age,Population\n2019,0-9,5\n2019,5-14,7\n2019,15+,7\n", "overlaps another in part"),
        ("Population (%)\nAge,2019,2020\n0-14,20,21\n15+,80,79\n", "percentages"),
        ("Country,Age,2019,2020\nA,0+,5,6\nCountry,Age,2021,2022\nB,0+,7,8\n", "another table"),
        ("Age,2019,2020\n0+,5,6\nDeaths in the same years\n0+,1,2\n", "another table"),
        ("Year,Age,Population\n2019,0+,1.5\nUnit: thousands\n", "speaks of thousands"),
        ("Crude birth rate\nAge,2019,2020\n0+,7,6\n", "holds derived figures"),
        ("Year,Month,Age,Deaths\n2019,1,0+,5\n", "monthly"),
        ('CHARSET="ANSI";\nSTUB="age";\nDATA=\n1 2;\n', "PC-Axis"),
    ],
    ids=lambda value: value if "\n" not in value else "",
)
def test_what_cannot_be_accounted_for_is_refused(tmp_path, text, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.read_population(written(tmp_path, "t.csv", text))


def test_subtotals_are_not_counted_twice(tmp_path):
    rows = {"0-14": 15, "15-19": 5, "20-64": 45, "65+": 20, "18+": 67, "15-64": 50, "Total": 85}
    count = bm.read_population(
        pd.DataFrame({"year": 2019, "age": list(rows), "population": rows.values()})
    )
    assert count["count"].to_numpy().ravel().tolist() == [15, 5, 45, 20]
    assert "subtotals do: 15-64, 18+" in count.attrs["notes"]


def test_archives_and_shift_jis_with_english_headings(tmp_path):
    content = "name,year,tfr\n東京都,2020,1.12\n".encode("cp932")
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(content))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("a.csv", content)
        archive.writestr("Metadata_a.csv", "about")
    for name in ("a.csv.gz", "a.zip"):
        assert bm.read_fertility(tmp_path / name)["tfr"].sel(population="東京都") == 1.12
    western = written(tmp_path, "b.csv", "name,year,tfr\nRéunion,2020,2.4\n", "cp1252")
    assert bm.read_fertility(western)["population"] == "Réunion"


def test_inclusive_periods_are_centred_and_the_uns_are_not_moved():
    for period, label in (("2015-2019", 2017), ("2015-2020", 2018), ("2017-2019", 2018)):
        frame = pd.DataFrame({"year": period, "age": [0, 1], "deaths": 5, "exposure": 1000})
        assert bm.read_mortality(frame)["year"].item() == label


def un_download(columns, rows):
    """Two countries and the world, from 2019 into the projections."""
    lines = [
        f"1,{code},,,{kind},{name},2,Medium,{year},{year}.5,{row(year, size)}"
        for code, kind, name, size in [
            (900, "World", "World", 3),
            (404, "Country/Area", "Kenya", 1),
            (604, "Country/Area", "Peru", 2),
        ]
        for year in range(2014, 2027)
        for row in rows
    ]
    return "\n".join([f"{UN_PLACES},{columns}", *lines]) + "\n"


@pytest.fixture
def downloads(tmp_path):
    ages = "AgeGrp,AgeGrpStart,AgeGrpSpan"
    files = {
        "Demographic_Indicators_Medium.csv": un_download(
            "TFR,SRB,LExMale,LExFemale,LE65,NetMigrations",
            [lambda year, size: f"{year / 1000},105,70,75,15,{size * 0.04}"],
        ),
        "PopulationByAge5GroupSex_Medium.csv.gz": un_download(
            f"{ages},PopMale,PopFemale,PopTotal",
            [
                lambda _, size, age=age: f"{age},{size},{size},{2 * size}"
                for age in ("0-4,0,5", "5+,5,-1")
            ],
        ),
        "Fertility_by_Age5.csv": un_download(f"{ages},ASFR,PASFR", [lambda *_: "20-24,20,5,80,20"]),
        "Life_Table_Abridged_Medium_1950-2023.csv": un_download(
            f"Sex,{ages},mx,lx",
            [
                lambda *_, row=f"{sex},{age}": f"{row},1000"
                for sex in ("Male", "Female", "Total")
                for age in ("0,0,1,0.02", "1+,1,-1,0.015")
            ],
        ),
    }
    files["Demographic_Indicators_notes.csv"] = "Notes,Text\n1,An invented note\n"
    files["Fertility_by_Age5_OtherVariants.csv"] = files["Fertility_by_Age5.csv"].replace(
        "Medium", "High"
    )
    for name, text in files.items():
        pack = gzip.compress if name.endswith(".gz") else bytes
        (tmp_path / f"WPP2024_{name}").write_bytes(pack(text.encode()))
    return tmp_path


def test_the_uns_downloads_give_estimates_in_persons(downloads):
    wpp = bm.read_wpp(downloads)
    for part in wpp.parts.values():
        assert part["year"][-1] == 2023 and part["code"].to_numpy().tolist() == [404, 604]
    peru = {"population": "Peru", "year": 2020}
    assert wpp.population["count"].sel(peru).sum() == 8000
    assert wpp.migration.sel(peru).to_dataarray().to_numpy().tolist() == pytest.approx([80, 10])
    assert wpp.sex_ratio["sex_ratio"].sel(peru) == 1.05 and wpp.asfr["asfr"].sel(peru) == 0.08
    assert wpp.mortality["e0"].sel(peru).to_numpy().tolist() == [75, 70]
    assert wpp.mortality["rate"].sel(peru | {"sex": "male"}).to_numpy().tolist() == [0.02, 0.015]
    by_five = bm.read_wpp(downloads, period=5).fertility["tfr"].sel(population="Peru")
    assert by_five.to_series().to_dict() == {2018: pytest.approx(2.0175)}


def test_a_download_reads_the_same_after_a_spreadsheet(downloads):
    path = downloads / "WPP2024_Demographic_Indicators_Medium.csv"
    as_written = bm.read_table(path)
    pd.read_csv(io.BytesIO(path.read_bytes())).to_csv(path, sep=";", decimal=",", index=False)
    pd.testing.assert_frame_equal(bm.read_table(path), as_written, check_dtype=False)
