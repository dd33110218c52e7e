"""A draft reads what was read without it, and is a start for a file that is refused."""

import tomllib
from pathlib import Path

import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.draft import draft_layout
from support import CASES, expected_rows, status

FOLDERS = Path(__file__).parent / "layouts", CASES
FILES = [path for folder in FOLDERS for path in sorted(folder.glob("*/**/*")) if path.is_file()]
READERS = {
    (case.path, case.reader)
    for folder in FOLDERS
    for case in expected_rows(folder)
    if case.variable != "refusal" and case.reader != "read_table"
}


def figures(path, **options):
    table = bm.read_table(path, **options).dropna(subset="value")
    if "unit" in table:
        table["value"] *= 1000
    table = table.drop(columns=["unit", "category"], errors="ignore")
    return table.sort_values(list(table), ignore_index=True)


@pytest.mark.filterwarnings("ignore:.*add up to")
@pytest.mark.parametrize("path", FILES, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_draft_reads_the_same_figures(path):
    text, questions = draft_layout(path, {})
    layout = tomllib.loads(text)
    try:
        guessed = figures(path)
    except bm.InputError:
        assert questions and "OPEN: Without a layout the file is refused" in text
        return
    described = figures(path, layout=layout)
    assert described.pop("value").tolist() == pytest.approx(guessed.pop("value").tolist())
    assert described.astype(str).equals(guessed.astype(str))
    assert "This draft" not in text
    # Dates, aggregates and projections show only in what the readers give.
    for read in (getattr(bm, name) for file, name in READERS if file == path):
        described, guessed = read(path, layout=layout), read(path)
        xr.testing.assert_allclose(described, guessed)
        assert described.attrs.get("date") == guessed.attrs.get("date")


def test_the_draft_of_a_refused_file_needs_only_its_questions_answered(tmp_path, capsys):
    file, draft = tmp_path / "t.csv", tmp_path / "layout.toml"
    file.write_text("Taulu 3\n\nIkä,Sex,L2019,L2020\n0,1,70,71\n0,2,80,81\n1,1,60,61\n1,2,90,91\n")
    assert status("inspect", file, "--draft", draft) == 0
    assert "OPEN" in capsys.readouterr().out
    with pytest.raises(bm.InputError, match="quantity is still an open question"):
        bm.read_population(file, layout=draft)
    text = draft.read_text(encoding="utf-8")
    for answer in ("population", "male", "female"):
        text = text.replace('"?"', f'"{answer}"', 1)
    draft.write_text(text, encoding="utf-8")
    count = bm.read_population(file, layout=draft)["count"]
    assert count.sel(sex="female", year=2020, age=1).item() == 91


def test_a_table_without_a_heading_is_drafted_by_its_column_numbers(tmp_path):
    (file := tmp_path / "t.csv").write_text("2019,1.5\n2020,1.25\n")
    layout = tomllib.loads(draft_layout(file, {})[0]) | {"quantity": "tfr"}
    assert bm.read_fertility(file, layout=layout)["tfr"].to_numpy().tolist() == [[1.5, 1.25]]


def test_a_draft_does_not_replace_a_file(tmp_path, capsys):
    (draft := tmp_path / "layout.toml").write_text("# mine")
    assert status("inspect", CASES / "other_formats" / "tfr.ods", "--draft", draft) == 2
    assert "exists" in capsys.readouterr().err and draft.read_text() == "# mine"
