"""The route for the UN's large CSV files, against the same files read as cells of text."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.data.publishers.un import downloads
from bayesmort.data.tables.figures import row_keys

PLACES = {900: "World", 604: "Peru", 404: "Kenya"}
ROWS = pd.DataFrame(
    {"LocID": code, "Location": name, "Variant": "Medium", "Time": year, "AgeGrp": age}
    | {"AgeGrpStart": age, "AgeGrpSpan": 1 if age < 5 else -1}
    | {"PopMale": code + age + 0.125, "PopFemale": year, "PopTotal": code + age + 0.125 + year}
    for code, name in PLACES.items()
    for year in (2022, 2023, 2024)
    for age in range(6)
)
PERU = ROWS["LocID"] == 604
EDITS = {
    "none": ROWS,
    "shuffled": ROWS.sample(frac=1, random_state=0),
    "a missing row": ROWS.drop(20),
    "a missing figure": ROWS.assign(PopMale=ROWS["PopMale"].mask(ROWS.index == 20)),
    "a place without figures": ROWS.mask(PERU, ROWS.iloc[:, :7]),
    "codes for names": ROWS.assign(Location=ROWS["LocID"]),
    "other age groups": ROWS.assign(AgeGrpSpan=ROWS["AgeGrpSpan"].mask(ROWS["AgeGrp"] == 4, -1))[
        PERU & (ROWS["AgeGrp"] < 5)
    ].combine_first(ROWS[~PERU]),
}


def written(folder, rows, name="WPP2024_PopulationBySingleAgeSex_Medium.csv"):
    rows.convert_dtypes().to_csv(folder / name, index=False)
    return folder / name


@pytest.fixture(autouse=True)
def small_pieces(monkeypatch):
    monkeypatch.setattr(downloads, "_PIECE_BYTES", 500)


@pytest.mark.parametrize("edit", EDITS)
def test_both_routes_give_the_same(tmp_path, edit):
    path = written(tmp_path, EDITS[edit])
    assert downloads.read_file(path, None) is not None
    data = bm.read_population(path)
    xr.testing.assert_allclose(data, bm.read_population(path, encoding="utf-8"))
    assert data["count"].sel(population="Kenya", sex="male", year=2023, age=2) == 406_125
    assert data["year"][-1] == 2023 and "World" not in data["population"]


def test_several_files_and_plain_labels(tmp_path):
    parts = [written(tmp_path, ROWS[own == PERU], f"WPP2024_{own}.csv") for own in (True, False)]
    assert bm.read_population(parts).equals(bm.read_population(written(tmp_path, ROWS)))
    assert bm.read_table(parts[0]).select_dtypes("category").columns.empty


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        (pd.concat([ROWS, ROWS.iloc[[40]]]), "line 56: a duplicate"),
        (ROWS.assign(PopTotal=ROWS["PopTotal"].mask(ROWS.index == 40, 9)), "line 42: the sexes"),
    ],
)
def test_faults_name_their_line(tmp_path, rows, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.read_population(written(tmp_path, rows))


@pytest.mark.parametrize("size", [0, 1, 30, 3000])
def test_row_keys_group_as_pandas_does(size):
    draw = np.random.default_rng(size).choice
    frame = pd.DataFrame(
        {
            "category": pd.Categorical(draw(list("abc"), size)),
            "whole": draw([-3, 0, 40], size),
            "number": draw([0.5, np.nan, np.inf], size),
            "text": draw(list("pqrstuvw"), size),
            "constant": 1.0,
        }
    )
    expected = frame.groupby(list(frame), dropna=False, sort=False, observed=True).ngroup()
    np.testing.assert_array_equal(pd.factorize(row_keys(frame, list(frame)))[0], expected)
