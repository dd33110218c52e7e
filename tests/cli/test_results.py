"""No result is lost or changed without a word, and no name becomes a formula or another place."""

import io
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.data.countries import un_places
from bayesmort.data.places import match_population
from bayesmort.notes import Code, Note
from bayesmort.storage.atomic import locked, result_folder
from bayesmort.storage.csv import write_csv
from support import fertility_projection, status

HOLDER = """
import sys
from pathlib import Path
from bayesmort.storage.atomic import locked
with locked(Path(sys.argv[1])):
    print("held", flush=True)
    sys.stdin.read()
"""
COUNTRIES = un_places().query("region != ''")["name"].tolist()


def result(tfr=1.5, name="Utopia"):
    return fertility_projection([[tfr], [tfr + 0.1]], [2020], name, past={2019: 1.5})


@pytest.fixture
def fertility(tmp_path):
    (tmp_path / "tfr.csv").write_text("country,year,tfr\nCongo,2019,4.4\nCongo,2020,4.3\n")
    return "fertility", tmp_path / "tfr.csv", "--model no-change --until 2022 --quiet"


def test_a_second_run_is_refused_at_its_start_and_a_killed_one_stops_nobody(
    fertility, tmp_path, capsys
):
    out, pipes = tmp_path / "out", {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER, out], **pipes) as first:
        assert first.stdout.readline().strip() == b"held"
        # The file is never looked for.
        assert status("fertility nowhere.csv --until 2030 --force --out", out) == 2
        assert "Another run is writing" in capsys.readouterr().err
        with pytest.raises(bm.InputError, match="Another run"):
            bm.write_result(result(), out / "x" / "..", force=True)
        first.kill()
    assert status(*fertility, "--out", out) == 0
    assert [path.name for path in out.glob(".*")] == [".bayesmort"]


def test_a_command_holds_its_folder_while_it_works(fertility, tmp_path, monkeypatch):
    def read_fertility(*arguments, **options):
        with ThreadPoolExecutor(1) as other:
            errors.append(other.submit(bm.write_result, result(), tmp_path / "out").exception())
        return original(*arguments, **options)

    errors, original = [], bm.read_fertility
    monkeypatch.setattr(bm, "read_fertility", read_fertility)
    assert status(*fertility, "--out", tmp_path / "out") == 0
    assert "Another run" in str(errors[0]) and bm.load(tmp_path / "out").populations == ["Congo"]


def test_a_lock_leaves_no_folder_of_its_own(tmp_path):
    with locked(tmp_path / "a" / "b"):
        pass
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("name", ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\tx"])
def test_no_name_reaches_a_table_as_a_formula(name):
    table = pd.DataFrame({"any": [name, None], name: pd.Categorical([name, "a-b"]), "n": -1.5})
    write_csv(table.assign(mixed=[-2, name], inner=f"a;{name.strip()}"), file := io.StringIO())
    found = pd.read_csv(io.StringIO(file.getvalue()), header=None, dtype=str).fillna("")
    safe, inner = "'" + name, "a;" + "'" * (name != "\tx") + name.strip()
    assert found.to_numpy().tolist() == [
        ["any", safe, "n", "mixed", "inner"],
        [safe, safe, "-1.5", "-2", inner],
        ["", "a-b", "-1.5", safe, inner],
    ]


def test_a_scenario_is_no_formula_in_a_comparison(tmp_path):
    bm.write_result(bm.compare({"base": result(), "=1+1": result(1.8)}), tmp_path)
    for name in ("summary", "differences"):
        assert pd.read_csv(tmp_path / f"{name}.csv")["scenario"].iloc[-1] == "'=1+1"


def test_project_says_that_a_what_if_and_the_values_are_not_carried_over(
    fertility, tmp_path, capsys
):
    assert status(*fertility, "--out", tmp_path / "plain") == 0
    assert status("project", tmp_path / "plain", "--until 2025 --out", tmp_path / "next") == 0
    assert "what-if" not in capsys.readouterr().err
    note, out = Note("GIVEN that tfr is 4.", Code.WHAT_IF), tmp_path / "out"
    with result_folder(out, False) as staging:
        replace(bm.load(tmp_path / "plain"), notes=(note,)).save(staging / "projection.nc")
        (staging / "fit.nc").write_bytes((tmp_path / "plain/fit.nc").read_bytes())
        (staging / "values.csv").write_text("draw,value\n")
    assert status("project", out, "--until 2025 --quiet --force --out", out) == 0
    what_if, values, removed = capsys.readouterr().err.splitlines()
    assert note in what_if and "not valued again" in values
    assert removed.startswith("Removed") and removed.endswith(": values.csv.")


@pytest.mark.parametrize(
    "name, country",
    [
        ("US", "United States of America"),
        ("U.S.A.", "United States of America"),
        ("UAE", "United Arab Emirates"),
        ("UK", "United Kingdom"),
        ("NZ", "New Zealand"),
        ("DRC", "Democratic Republic of the Congo"),
        ("Congo", "Congo"),
    ],
)
def test_everyday_names_are_understood(name, country):
    assert match_population(name, COUNTRIES, "the world") == country


@pytest.mark.parametrize(
    "name, among, likely",
    [
        ("Korea", COUNTRIES, {"Republic of Korea", "Dem. People's Republic of Korea"}),
        ("Korea", ["Kenya", "KOR"], {"KOR"}),
        ("Britain", COUNTRIES, {"United Kingdom"}),
        ("Holland", COUNTRIES, {"Netherlands"}),
        ("Emirates", COUNTRIES, {"United Arab Emirates"}),
        ("Japn", COUNTRIES, {"Japan"}),
        ("Rusia", COUNTRIES, {"Russian Federation"}),
        ("Austria", ["Australia", "Peru"], set()),
        ("US", ["Cyprus", "Peru"], set()),
    ],
)
def test_other_names_get_the_right_suggestions(name, among, likely):
    with pytest.raises(bm.InputError) as refusal:
        match_population(name, among, "the world")
    hint = str(refusal.value).partition("Did you mean '")[2].partition("'?")[0]
    assert set(filter(None, hint.split("' or '"))) == likely


def test_a_command_says_which_congo_it_takes(fertility, tmp_path, capsys):
    assert status(*fertility, "--population Congo --out", tmp_path / "out") == 0
    assert "give 'DR Congo'" in capsys.readouterr().err
