"""Tables read as a layout file describes them, and the errors of a mistaken one."""

import io
import re
import tomllib
from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.tables.layout_file import read_layout
from support import CASES, assert_expected, expected_rows, status

LAYOUTS = Path(__file__).parent / "layout_files"


@pytest.fixture
def no_guessing(monkeypatch):
    def fail(*arguments, **options):
        raise AssertionError("A guess was made.")

    for name in (
        "table.guessed_table",
        "publishers.un.downloads.read_file",
        "tables.general.find_layout",
        "tables.general._default",
        "tables.categories.settle",
        "tables.units.apply",
    ):
        monkeypatch.setattr(f"bayesmort.data.{name}", fail)


def layout_of(name):
    own = LAYOUTS / "cases" / Path(name).with_suffix(".toml")
    return own if own.exists() else LAYOUTS / "cases" / f"{Path(name).parts[0]}.toml"


@pytest.mark.parametrize("case", expected_rows(), ids=lambda case: f"{case.Index}-{case.file}")
def test_each_case_is_read_by_a_short_layout(case, no_guessing):
    layout = layout_of(case.file)
    assert len(layout.read_text(encoding="utf-8").splitlines()) <= 15
    assert_expected(case, layout=layout)


def test_a_layout_supplies_what_a_refused_table_lacks():
    layout = {"heading": 16, "year": 2001, "figures": {"1": "probability"}, "columns": {"age": 1}}
    data = bm.read_table(CASES / "soa_table_csv" / "t0.csv", layout=layout)
    assert data.loc[2, ["year", "age", "value"]].tolist() == [2001, 2, 0.00025]


TEXT = """Vuosi,Ikä,Sp,Syy,Luku,Huom
2019,0,N,Syöpä,3,a
2019,0,N,Muu,4,b
2019,0,M,Syöpä,5,c
2019,0,M,Muu,6,d
"""
GOOD = {
    "quantity": "deaths",
    "figures": "Luku",
    "columns": {"year": "Vuosi", "age": "Ikä", "sex": "Sp"},
    "labels": {"sex": {"N": "female"}},
}


@pytest.fixture
def file(tmp_path):
    (tmp_path / "t.csv").write_text(TEXT, encoding="utf-8")
    return tmp_path / "t.csv"


@pytest.mark.parametrize(
    "keys, values",
    [
        ({"keep": {"Syy": "Muu"}}, [4, 6]),
        ({"drop": {"Syy": "Mu*"}}, [3, 5]),
        ({"add_up": "Syy"}, [7, 11]),
        ({"rows": "2, 4-"}, [3, 5, 6]),
        ({"rows": 2, "unit": "thousands"}, [3000]),
        ({"rows": 2, "marks": {"3": 0}}, [0]),
        ({"part": [{"rows": 2, "unit": 10}, {"rows": 5}]}, [30, 6]),
    ],
)
def test_keys(file, keys, values):
    assert bm.read_table(file, layout=GOOD | keys)["value"].tolist() == values
    assert bm.read_table(pd.read_csv(file), layout=GOOD | keys)["value"].tolist() == values


def test_what_is_not_read_is_named(file):
    notes = bm.read_table(file, layout=GOOD | {"rows": "2-4", "keep": {"Syy": "Muu"}}).attrs[
        "notes"
    ]
    for words in (
        "lines 5",
        "2 figures: the layout leaves out the rows where Syy is Syöpä",
        "Huom",
    ):
        assert words in notes


def test_unused_sheets_are_named():
    path = CASES / "abs_time_series" / "3101059.xlsx"
    notes = bm.read_table(path, layout=layout_of("abs_time_series")).attrs["notes"]
    assert "the sheet 'Index'" in notes and "lines 2-10 of the sheet 'Data1'" in notes


def test_a_guess_names_the_columns_of_text_that_it_does_not_read():
    frame = pd.DataFrame({"year": [2019, 2020], "tfr": 1.5, "remark": ["final", "revised"]})
    assert "remark" in bm.read_fertility(frame).attrs["notes"]


MISTAKES = [
    ({"colums": {}}, "Unknown key 'colums'. Did you mean 'columns'"),
    ({"columns": {"yaer": "Vuosi"}}, "columns: Unknown key 'yaer'. Did you mean 'year'"),
    ({"columns": {"quantity": "Syy", "date": "mean"}}, "go above the first"),
    ({"columns": {"year": "Vousi"}}, "columns.year: Unknown column 'Vousi'. Did you mean 'Vuosi'"),
    ({"columns": {"year": 9}}, "columns.year: Unknown column '#9'.*#1 to #6"),
    ({"columns": "Vuosi"}, "columns must be a table"),
    ({"quantity": "death"}, "quantity: Unknown quantity 'death'. Did you mean 'deaths'"),
    ({"quantity": "?"}, "quantity is still an open question"),
    ({"quantity": None}, "quantity must be a text"),
    ({"figures": []}, "figures is missing"),
    ({"figures": "{yr}"}, "Unknown label 'yr'"),
    ({"figures": "Vuosi"}, "figures.'Vuosi' fits no column"),
    ({"figures": "Huom"}, "line 2, column 'Huom': 'a' is not a number"),
    ({"figures": {"Luku": {"sx": "male"}}}, "figures.'Luku': Unknown key 'sx'"),
    ({"labels": {}}, "line 2, .*Unknown sex 'N'.*female, male.*labels.sex"),
    ({"labels": {"sex": {"N": "nainen"}}}, "labels.sex.'N': Unknown sex 'nainen'"),
    ({"labels": {"sex": {"N": "f"}, "place": {"1": "A"}}}, "labels.place translates nothing"),
    ({"sex": "male"}, "sex is given twice"),
    ({"keep": {"Syy": "Mu"}}, "keep.'Syy': Unknown name 'Mu'.*Valid: Syöpä, Muu"),
    ({"drop": {"Syy": "*"}}, "no row of figures is left"),
    ({"heading": 0}, "heading must be a whole number"),
    ({"heading": 40}, "there is no line 40"),
    ({"heading": 2}, "give their line as heading"),
    ({"rows": "5-2"}, "rows takes lines"),
    ({"rows": "50-"}, "rows: no line is left"),
    ({"unit": "dozens"}, "unit: 'dozens' is not a unit"),
    ({"unit": "per 1,000"}, "deaths is a count"),
    ({"quantity": "migration_rate"}, "unit is missing"),
    ({"quantity": "rate", "add_up": "Syy"}, "only counts"),
    ({"date": "spring"}, "Unknown date 'spring'.*1 January"),
    ({"date": "mid-year"}, "date is for counts of the population"),
    ({"decimal": ";"}, "decimal must be"),
    ({"sheet": "Data"}, "sheet: Unknown name 'Data'"),
    ({"file": "other.csv"}, "not among the files"),
    ({"aggregates": "EU"}, "aggregates: Unknown name 'EU'"),
    ({"part": [3]}, "part must be a table"),
]


@pytest.mark.parametrize("keys, message", MISTAKES, ids=[message for _, message in MISTAKES])
def test_mistakes_are_named(file, keys, message):
    with pytest.raises(bm.InputError, match=message):
        bm.read_table(file, layout=GOOD | keys)


@pytest.mark.parametrize(
    "text, keys, message",
    [
        ("y,n\n2019,1\nMales\n2020,2\n", {}, "line 3 holds text between the figures"),
        ("y,n\n2019,1\n2020,12,000\n", {}, "line 3 has 3 cells"),
        ("y,c,n\n2019,a,1\n2019,Total,2\n", {"add_up": "c"}, "'Total' would be counted"),
        ("y,c,n\n2019,a,1\n2019,a,2\n", {"add_up": "c"}, "line 3 repeats another"),
        ("y,n,n\n2019,1,2\n", {}, "the columns #2, #3 mean the same"),
        ("y,0-4,5 bis\n2019,1,2\n", {"figures": "{age}"}, "'5 bis', which is not listed"),
        ('y,n\n2019,"1,234"\n', {}, "--decimal"),
    ],
)
def test_tables_that_would_be_misread_are_refused(tmp_path, text, keys, message):
    (tmp_path / "t.csv").write_text(text)
    layout = {"quantity": "births", "figures": "n", "columns": {"year": "y"}} | keys
    with pytest.raises(bm.InputError, match=message):
        bm.read_table(tmp_path / "t.csv", layout=layout)


def test_duplicates_are_refused_with_the_column_that_tells_them_apart(file):
    with pytest.raises(bm.InputError, match="Syy: Syöpä, Syy: Muu"):
        bm.read_population(file, layout=GOOD | {"quantity": "population"})


def test_an_option_is_applied_or_refused(file):
    assert bm.read_table(file, layout=GOOD, scale=10)["value"][0] == 30
    with pytest.raises(bm.InputError, match="Leave out the quantity option"):
        bm.read_table(file, layout=GOOD, quantity="births")


def test_labels_written_once_are_filled_down_and_31_december_is_the_next_year():
    frame = pd.read_csv(io.StringIO("y,a,n\n2019,0,7\n,1,8\n"), dtype=str)
    layout = {"figures": {"n": "population"}, "columns": {"year": "y", "age": "a"}}
    data = bm.read_population(frame, layout=layout | {"fill_down": "y", "date": "31 December"})
    assert data["count"].sel(year=2020).to_numpy().ravel().tolist() == [7, 8]


def test_trajectories_take_a_layout():
    frame = pd.DataFrame({"v": 2030, "ajo": [1, 2], "luku": [1.25, 1.5]})
    layout = {"figures": {"luku": "tfr"}, "columns": {"year": "v", "trajectory": "ajo"}}
    draws = bm.read_trajectories(frame, layout=layout).trajectories["tfr"]
    assert draws.to_numpy().ravel().tolist() == [1.25, 1.5]


def test_the_examples_of_the_manual_are_valid():
    manual = (Path(__file__).parents[2] / "docs" / "layouts.md").read_text(encoding="utf-8")
    examples = re.findall(r"```toml\n(.*?)```", manual, re.DOTALL)
    assert len(examples) > 2 and all(read_layout(tomllib.loads(text), {}) for text in examples)


def test_the_command_takes_a_layout(capsys):
    name = "census_nc_est/nc-est2024-agesex-res.csv"
    assert status("inspect", CASES / name, "--layout", layout_of(name)) == 0
    assert "0 to 100+" in capsys.readouterr().out


def real_total(path):
    """The sum of a file's figures, by pandas alone."""
    if path.suffix == ".txt":
        frame = pd.read_csv(path, sep=r"\s+", skiprows=2, na_values=".")
        return frame.filter(regex="^(Female|Male|Total|ASFR|Exposure)$").sum().sum()
    frame = pd.read_csv(path, na_values=".")
    if "region_orig" in frame:
        frame = frame.query("region_orig == 'Auckland' and region_dest != 'Auckland'")
    return frame.filter(regex="^(count|deaths|popn|births|immig|emig|ERP|(TFR)?TOT)$").sum().sum()


@pytest.mark.slow
def test_real_tables_are_read_as_they_are_or_by_a_short_layout(data_folder):
    root = data_folder.parent / "population-data"
    files = [path for path in sorted(root.glob("*/*")) if path.parent.name != "official"]
    assert len(files) > 25
    for path in files:
        layout = LAYOUTS / "real" / path.relative_to(root).with_suffix(".toml")
        read = bm.read_table(path, layout=layout if layout.exists() else None)
        assert (read["quantity"] != "").all(), path
        assert read["value"].sum() == pytest.approx(real_total(path), rel=1e-9), path
