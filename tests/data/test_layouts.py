"""Synthetic copies of publishers' layouts, read with no options, against the values put in them."""

from pathlib import Path

import pandas as pd
import pytest

import bayesmort as bm

FOLDER = Path(__file__).parent / "layouts"
EXPECTED = pd.read_csv(FOLDER / "expected.csv", dtype=str, keep_default_na=False)
FROM_PROBABILITIES = ("ssa_life_table", "statistik_austria")


@pytest.mark.parametrize(
    "case", list(EXPECTED.itertuples()), ids=lambda case: f"{case.Index}-{case.file}"
)
def test_expected(case):
    read = getattr(bm, case.reader)
    if case.variable == "refusal":
        with pytest.raises(bm.InputError, match=case.value):
            read(FOLDER / case.file)
        return
    data = read(FOLDER / case.file)
    if case.reader == "read_table":
        table, name = data[data["quantity"] == case.variable], "value"
    else:
        table, name = data.to_dataframe().reset_index(), case.variable
    assert len(table)
    for label in ("population", "sex", "age", "year"):
        if wanted := getattr(case, label):
            table = table[table[label] == (int(wanted) if wanted.isdigit() else wanted)]
    if case.variable == "absent":
        assert table.empty
    else:
        tolerance = 0.005 if case.file.startswith(FROM_PROBABILITIES) else 1e-9
        assert table[name].tolist() == [pytest.approx(float(case.value), rel=tolerance)]
