"""Formats other than delimited text. All files are written here, with invented figures."""

import json
import re
import zipfile
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
import rdata

import bayesmort as bm
from bayesmort.data.tables.cells import file_sheets

FILES = Path(__file__).parent / "formats"
TFR = pd.DataFrame({"year": [2000, 2001], "tfr": [1.9, 1.8]})
# Thousands by sex, age and year, of which the year runs fastest.
COUNTS = [1.5, 2.5, 3.5, 4.5, 5.5, 6.5, 7.5, 8.5]
PC_AXIS = """CHARSET="ANSI";
AXIS-VERSION="2010";
CODEPAGE="windows-1257";
LANGUAGE="lv";
LANGUAGES="lv","en";
TITLE="Iedzīvotāji";
TITLE[en]="Population by region, "
"sex, age and year";
NOTE="A note; with DATA= in it";
STUB="vieta","dzimums","vecums";
STUB[en]="region","sex","age";
HEADING="gads";
HEADING[en]="year";
VALUES("vieta")="Rīga";
VALUES[en]("region")="Rīga";
VALUES("dzimums")="Vīrieši","Sievietes";
VALUES[en]("sex")="Males","Females";
VALUES("vecums")="0-4","5+";
VALUES[en]("age")="0-4",
"5+";
VALUES("gads")="2020","2021";
VALUES[en]("year")="2020","2021";
UNITS="tūkstoši";
UNITS[en]="thousands";
REFPERIOD[en]="31 December";
DATA=
1.5 2.5
3.5 4.5
5.5 "-"
".." 8.5;
"""


def json_stat(version, values=COUNTS):
    dimensions = {
        "Kjonn": {
            "label": "sex",
            "category": {"index": {"2": 1, "1": 0}, "label": {"2": "Females", "1": "Males"}},
        },
        "age": {"category": {"index": ["0-4", "5+"]}},
        "ContentsCode": {
            "label": "contents",
            "category": {"label": {"P": "Population"}, "unit": {"P": {"base": "thousands"}}},
        },
        "Tid": {"label": "år", "category": {"index": ["2020", "2021"]}},
    }
    frame = {
        "id": list(dimensions),
        "size": [2, 2, 1, 2],
        "role": {"time": ["Tid"], "metric": ["ContentsCode"]},
    }
    if version == 1:
        return json.dumps({"dataset": {"dimension": dimensions | frame, "value": values}})
    return json.dumps({"class": "dataset", "dimension": dimensions, "value": values} | frame)


@pytest.mark.parametrize("name", ["tfr.xls", "tfr.ods"])
def test_workbooks_are_known_by_their_bytes(tmp_path, name):
    (tmp_path / "tfr.csv").write_bytes((FILES / name).read_bytes())
    data = bm.read_fertility(tmp_path / "tfr.csv")
    assert data["tfr"].values.tolist() == [[1.9, 1.8]]
    assert "Passed over" not in data.attrs["notes"]


def test_a_workbook_that_declares_too_few_rows_is_read_whole(tmp_path):
    TFR.to_excel(tmp_path / "whole.xlsx", index=False)
    with (
        zipfile.ZipFile(tmp_path / "whole.xlsx") as whole,
        zipfile.ZipFile(tmp_path / "stale.xlsx", "w") as stale,
    ):
        for name in whole.namelist():
            stale.writestr(name, whole.read(name).replace(b'ref="A1:B3"', b'ref="A1:B2"'))
    assert openpyxl.load_workbook(tmp_path / "stale.xlsx", read_only=True).active.max_row == 2
    assert bm.read_fertility(tmp_path / "stale.xlsx")["year"].values.tolist() == [2000, 2001]


def test_a_formatted_cell_far_from_the_table_adds_no_rows():
    (sheet,) = file_sheets(FILES / "stray_format.xlsx")
    assert [len(row) for row in sheet.rows] == [3] * 21
    assert bm.read_fertility(FILES / "stray_format.xlsx").sizes["year"] == 20


def test_a_value_in_the_last_cell_of_a_sheet_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "year", "x"
    book.save(tmp_path / "far.xlsx")
    with pytest.raises(bm.InputError, match="cells"):
        bm.read_fertility(tmp_path / "far.xlsx")


def test_lines_of_a_workbook_count_from_its_first_row(tmp_path):
    TFR.assign(tfr=[1.9, "1.8x9"]).to_excel(tmp_path / "t.xlsx", index=False, startrow=3)
    with pytest.raises(bm.InputError, match="line 6"):
        bm.read_fertility(tmp_path / "t.xlsx")


@pytest.mark.parametrize("compression", ["gzip", "bzip2", "xz", None])
@pytest.mark.parametrize("file_format", ["xdr", "ascii"])
def test_r_files(tmp_path, compression, file_format):
    how = {"compression": compression, "file_format": file_format}
    rdata.write_rds(tmp_path / "one", TFR, **how)
    rdata.write_rda(tmp_path / "several", {"rates": TFR, "remark": "text"}, **how)
    for name in ("one", "several"):
        data = bm.read_fertility(tmp_path / name)
        assert data["tfr"].values.tolist() == [[1.9, 1.8]]
    assert "not a data frame: remark" in data.attrs["notes"]


def test_a_data_table_with_dates(tmp_path):
    """In R's text serialization, since rdata writes neither dates nor data.table's pointer."""
    parts = [
        "A 2 262658 131840 787 2",
        "782 2 18262 18628 1026 1 262153 5 class 16 1 262153 4 Date 254",
        "14 2 1.9 1.8",
        "1026 1 262153 5 names 16 2 262153 4 date 262153 3 tfr",
        "1026 511 16 2 262153 10 data.table 262153 10 data.frame",
        "1026 1 262153 9 row.names 13 2 NA -2",
        "1026 1 262153 17 .internal.selfref 22 22 254 254 254 254",
    ]
    (tmp_path / "a.rds").write_bytes(" ".join([*parts, ""]).replace(" ", "\n").encode())
    (sheet,) = file_sheets(tmp_path / "a.rds")
    assert sheet.rows == [["date", "tfr"], ["2020-01-01", "1.9"], ["2021-01-01", "1.8"]]


def test_an_r_file_without_a_data_frame_is_refused(tmp_path):
    rdata.write_rda(tmp_path / "a.RData", {"remark": "text"})
    with pytest.raises(bm.InputError, match="not a data frame: remark"):
        bm.read_fertility(tmp_path / "a.RData")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("values", [COUNTS, {"7": 8.5, "1": 2.5, "4": 5.5}])
def test_json_stat(tmp_path, version, values):
    (tmp_path / "a").write_text(json_stat(version, values))
    count = bm.read_population(tmp_path / "a")["count"].squeeze()
    assert count.sel(sex="male", age=0, year=2021) == 2500
    assert count.sel(sex="female", age=0, year=2020) == 5500
    assert count.sel(sex="female", age=5, year=2021) == 8500
    assert count.count() == len(values)


@pytest.mark.parametrize("encoding", ["cp1257", "utf-8-sig"])
def test_pc_axis(tmp_path, encoding):
    (tmp_path / "a").write_bytes(PC_AXIS.encode(encoding))
    data = bm.read_population(tmp_path / "a")
    assert data["year"].values.tolist() == [2021, 2022]  # from 31 December
    count = data["count"].sel(population="Rīga").fillna(-1)
    assert count.sel(sex="male").values.tolist() == [[1500, 3500], [2500, 4500]]
    assert count.sel(sex="female").values.tolist() == [[5500, -1], [0, 8500]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (json_stat(2, COUNTS[:-1]), "7 values for the 8 cells"),
        (json_stat(2)[:-20], "damaged JSON-stat"),
        ('{"year": [2000], "tfr": [1.9]}', "not a JSON-stat"),
        (PC_AXIS[:-10] + ";", "6 values for the 8 cells"),
        (PC_AXIS[:-3], "cut short"),
        (re.sub(r'VALUES\[en\]\("sex.*', "", PC_AXIS), "damaged PC-Axis"),
        (PC_AXIS.replace("UNITS=", 'KEYS("vieta")=VALUES;\nUNITS='), "KEYS"),
    ],
    ids=range(7),
)
def test_damaged_cubes_are_refused(tmp_path, text, cause):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(bm.InputError, match=cause):
        bm.read_population(tmp_path / "a")


@pytest.mark.parametrize("kind", ["tfr.xls", "tfr.ods", "stray_format.xlsx", "bzip2", "xz", None])
def test_files_that_are_cut_short_are_refused(tmp_path, kind):
    rdata.write_rda(tmp_path / "a", {"tfr": TFR}, compression=None if "." in str(kind) else kind)
    content = (FILES / kind if "." in str(kind) else tmp_path / "a").read_bytes()
    (tmp_path / "a").write_bytes(content[: len(content) // 3])
    with pytest.raises(bm.InputError, match="damaged|cut short"):
        bm.read_fertility(tmp_path / "a")
