import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bayesmort.demography.life_table import close_at, life_expectancy, life_table, survival_ratios


@pytest.mark.parametrize("sex", ["female", "male"])
def test_hmds_own_tables(data_folder, sex):
    table = pd.read_csv(data_folder / f"formats/GBR.{sex[0]}ltper_1x1.txt", sep=r"\s+", skiprows=2)
    m, e = (table[name].to_numpy().reshape(-1, 111) for name in ("mx", "ex"))
    assert np.abs(life_table(m, sex)["e"][:, [0, 65]] - e[:, [0, 65]]).max() < 0.01


@given(
    m=arrays(float, 40, elements=st.floats(1e-6, 3)),
    sex=st.sampled_from(["female", "male", "total"]),
)
def test_identities_hold_for_any_rates(m, sex):
    table = life_table(m, sex)
    assert table["d"].sum() == pytest.approx(1) and (np.diff(table["l"]) <= 0).all()
    np.testing.assert_allclose(table["d"] / table["L"], m)
    assert life_expectancy(m, sex, 7) == pytest.approx(table["e"][7])
    assert life_expectancy(np.exp(close_at(np.log(m), 20)), sex) == pytest.approx(table["e"][0])
    ratios = survival_ratios(m, sex)
    assert ((ratios > 0) & (ratios <= 1)).all()
