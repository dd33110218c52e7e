"""A note keeps its code wherever it goes, and its words decide nothing."""

import copy
import pickle
from dataclasses import replace

import h5netcdf
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli.groups import Output
from bayesmort.cli.printing import conclude
from bayesmort.data.grid import notes_of, with_notes
from bayesmort.data.inspection import describe
from bayesmort.errors import FailedFitWarning, NotReproducedWarning
from bayesmort.notes import Code, Note, code_of, coded, distinct, prefixed, with_codes
from bayesmort.storage import netcdf
from support import BRIEF, fertility_projection, status, synthetic

NOTES = ("GIVEN that nothing FAILED.", Note("A what-if.", Code.WHAT_IF), Note("Å", Code.WARNING))
RELEASED = {
    "Short FAILED and is left out: Too few years.": Code.WARNING,
    "This installation does NOT REPRODUCE the trajectories of the one": Code.NOT_REPRODUCED,
    "GIVEN that tfr of Japan is 1.6 in 2050. 9.0% of the trajectories were": Code.WHAT_IF,
    "The mortality is fixed by a table, with straight lines between its years.": Code.FIXED_INPUT,
    "These figures are COARSE. They rest on the UN's population": Code.COARSE,
    "These are shares of the TFR, and give only the age pattern.": Code.SHARES_ONLY,
    "A run for Japan (R-hat 1.02) was extended by a second of the same length.": Code.RETRIED,
    "The data name no population, so it is called 'GIVEN_COARSE' (see --name).": Code.REMARK,
}


def pairs(notes):
    return [(str(note), code_of(note)) for note in notes]


@pytest.fixture(scope="module")
def fit():
    data = bm.read_fertility(pd.DataFrame({"year": range(2000, 2021), "tfr": 1.5}))
    return bm.NoChange().fit(data, seed=1)


def test_codes_survive_copies_prefixes_and_duplicates():
    for same in (pickle.loads(pickle.dumps(NOTES)), copy.deepcopy(NOTES), map(copy.copy, NOTES)):
        assert pairs(same) == pairs(NOTES)
    assert pairs([prefixed("Oslo", NOTES[1])]) == [("Oslo: A what-if.", Code.WHAT_IF)]
    assert pairs(distinct([NOTES[0], "A what-if.", *NOTES, "Å"])) == pairs(NOTES)
    assert pairs(with_codes(["New."], {"New.": "of a later release"})) == [("New.", Code.REMARK)]


def test_a_dataset_keeps_codes_beside_the_plain_text(tmp_path):
    data = with_notes(xr.Dataset({"x": ("year", [1.0])}), NOTES)
    assert data.attrs["notes"] == "GIVEN that nothing FAILED.\nA what-if.\nÅ"
    data.to_netcdf(tmp_path / "d.nc", engine="h5netcdf")
    assert pairs(notes_of(xr.load_dataset(tmp_path / "d.nc"))) == pairs(NOTES)
    edited = data.assign_attrs(notes="Mine.\nÅ")
    assert pairs(notes_of(edited)) == [("Mine.", Code.REMARK), ("Å", Code.WARNING)]
    assert with_notes(data, ["Å"]).attrs == {"notes": "Å"} and "note_codes" in data.attrs
    lines = notes_of(with_notes(data, [Note("One\ntwo", Code.WARNING)]))
    assert coded(lines, Code.WARNING) == ["One", "two"]


def test_results_and_fits_store_their_codes(fit, tmp_path):
    replace(fit.project(2030, 1), notes=NOTES).save(tmp_path / "projection.nc")
    notes = bm.load(tmp_path).notes
    assert pairs(notes) == pairs(NOTES) and notes == tuple(map(str, NOTES))
    parts = {key: replace(part, notes=list(NOTES[:2])) for key, part in fit._parts.items()}
    data = with_notes(fit.data, NOTES)
    replace(fit, notes=NOTES[2:], data=data, _parts=parts).save(tmp_path / "fit.nc")
    loaded = bm.load_fit(tmp_path)
    for opened in (loaded, pickle.loads(pickle.dumps(loaded))):
        (part,) = opened._parts.values()
        assert pairs([*part.notes, *opened.notes]) == pairs(notes_of(opened.data)) == pairs(NOTES)


def test_only_files_of_version_1_get_codes_from_their_words(fit, tmp_path, monkeypatch):
    fit = replace(fit, notes=tuple(RELEASED), data=with_notes(fit.data, RELEASED))
    projection = replace(fertility_projection(1.5, [2020]), notes=tuple(RELEASED))
    projection.save(tmp_path / "new.nc")
    assert set(map(code_of, bm.load(tmp_path / "new.nc").notes)) == {Code.REMARK}

    monkeypatch.setattr(netcdf, "add_codes", dict)
    for name, result in (("projection.nc", projection), ("fit.nc", fit)):
        result.save(tmp_path / name)
        with h5netcdf.File(tmp_path / name, "a") as file:
            file.attrs["format_version"] = 1
    opened = bm.load_fit(tmp_path)
    for notes in (bm.load(tmp_path).notes, opened.notes, notes_of(opened.data)):
        assert pairs(notes) == list(RELEASED.items())


def test_a_quiet_run_prints_warnings_by_their_code(capsys, tmp_path):
    conclude(NOTES, "Converged.", True, Output(tmp_path, quiet=True))
    assert capsys.readouterr() == ("", "Å\n")


def test_a_fit_that_is_not_reproduced_warns_and_sets_the_status(fit, tmp_path, monkeypatch, capsys):
    command = "project", tmp_path / "fit.nc", "--until 2030 --quiet --force --out", tmp_path / "out"
    replace(fit, notes=("We could NOT REPRODUCE the census.",)).save(tmp_path / "fit.nc")
    assert status(*command) == 0 and not capsys.readouterr().err
    monkeypatch.setattr("bayesmort.models.loading.agrees", lambda *_: False)
    with pytest.warns(NotReproducedWarning):
        (note,) = coded(bm.load_fit(tmp_path).notes, Code.NOT_REPRODUCED)
    assert status(*command) == 3
    assert capsys.readouterr().err.splitlines() == [note, fit.convergence.verdict]


def test_a_population_that_fails_is_a_warning():
    data = synthetic("Long", "Short").sel(sex=["female"])
    data = data.where((data["population"] == "Long") | (data["year"] > 2005))
    with pytest.warns(FailedFitWarning, match="Short"):
        fit = bm.LeeCarter(sampler=BRIEF).fit(data, seed=1, workers=1)
    (note,) = coded(fit.project(2015, 2).notes, Code.WARNING)
    assert note.startswith("Short FAILED")


def test_a_what_if_and_shares_of_fertility_have_their_codes(tvf_fit):
    free = tvf_fit.project(2015, 300)
    wanted = float(free.quantity("e0").sel(year=2015).median())
    given = tvf_fit.project(2015, 300, given={"e0": {2015: wanted}})
    assert coded(given.notes, Code.WHAT_IF) == [given.notes[0]]
    for asfr, shares in (([60, 40], 1), ([0.06, 0.04], 0)):
        read = bm.read_asfr(pd.DataFrame({"year": 2020, "age": [25, 26], "asfr": asfr}))
        assert len(coded(notes_of(read), Code.SHARES_ONLY)) == shares


def test_a_word_in_a_label_is_not_taken_for_a_unit(tmp_path):
    path = tmp_path / "migration_thousands.csv"
    path.write_text("year,method,migration\n2019,survey multiplied,2\n2020,survey multiplied,3\n")
    data = bm.read_migration(path)
    assert "survey multiplied" in data.attrs["notes"]
    assert data["migration"].data.tolist() == [2000, 3000]
    assert describe(path)["units"] == "as written: none is stated"
    path.write_text("year,migration (thousands)\n2019,2\n2020,3\n")
    assert bm.read_migration(path)["migration"].data.tolist() == [2000, 3000]
