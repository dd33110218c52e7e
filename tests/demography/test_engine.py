import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesmort as bm
from bayesmort.demography.decomposition import Baseline
from bayesmort.demography.engine import intercept_change, run_tvf
from bayesmort.demography.graduation import AGES, extend_logistically
from bayesmort.demography.lee_carter import komatsu_curve
from bayesmort.demography.life_table import life_expectancy
from bayesmort.models.mortality.tvf.ishii2014 import paper_path
from support import REFERENCE

PRINTED = bm.example_data("japan_indices").squeeze()
A = extend_logistically(PRINTED["a"].to_numpy(), 151)
B = np.interp(AGES, PRINTED["age"], PRINTED["b"])
K = pd.read_csv(REFERENCE / "ishii2014/projected_k.csv", index_col="year")["k"]
START = np.array([0, 104.64792, 0])


def test_the_papers_worked_example():
    k = K.loc[2008:].to_numpy()
    path = np.column_stack([k, 104.59967 - 0.17440 * k, 0.0035978 + 0.0031131 * k])
    log_rate, x1 = paper_path(A, B, path)
    printed = pd.read_csv(REFERENCE / "ishii2014/tvf_log_rates.csv", index_col="age").to_numpy().T
    assert np.nanmax(np.abs(log_rate[:2, :111] - printed)) < 0.0002
    np.testing.assert_allclose(x1[[1, -1]], [70.35067, 75.79165], atol=0.001)
    steps = np.vstack([START, path[1:]])
    f = np.cumsum(intercept_change(*steps[:-1, 1:].T, *steps[1:, 1:].T))
    np.testing.assert_allclose(f[[1, -1]], [0.09214, 10.28204], atol=0.001)
    assert life_expectancy(np.exp(log_rate[-1]), "female") == pytest.approx(91.26, abs=0.01)


def test_the_curve_for_k_is_the_printed_one():
    curve = komatsu_curve(PRINTED["year"].to_numpy(), PRINTED["k"].to_numpy())
    np.testing.assert_allclose(curve(K.index.to_numpy()), K, atol=0.001)


def test_the_papers_model_from_the_papers_indices():
    projection = bm.Ishii2014().fit(bm.example_data("japan_indices")).project(2060)
    assert projection.trajectories["e0"].sel(year=2060).item() == pytest.approx(91.26, abs=0.01)


def test_indices_estimated_from_the_jmd_are_the_papers(japanese_women):
    estimated = bm.estimate_indices(japanese_women).squeeze()
    for name, tolerance in {"k": 0.6, "S": 0.5, "g": 0.015}.items():
        assert abs(estimated[name] - PRINTED[name]).max() < tolerance


@given(k=st.floats(-30, 30), shift=st.integers(-5, 10))
def test_the_young_decline_and_the_old_shift(k, shift):
    log_rate = run_tvf(A, B, np.array([[START, START + [k, shift, 0]]]))[0][0, 0]
    np.testing.assert_allclose(log_rate[:41], (A + k * B)[:41], atol=1e-5)
    np.testing.assert_allclose(log_rate[95:140], A[95 - shift : 140 - shift], atol=1e-5)


@given(seed=st.integers(0, 1000), size=st.floats(0.01, 30), regrid=st.booleans())
def test_any_path_gives_finite_rates_and_an_ensemble_is_its_draws(seed, size, regrid):
    steps = np.random.default_rng(seed).normal(0, [size, size / 3, size / 100], (3, 12, 3))
    path = START + np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0)))
    together, _, _ = run_tvf(A, B, path, regrid=regrid)
    assert np.isfinite(together).all()
    np.testing.assert_array_equal(run_tvf(A, B, path[1:2], regrid=regrid)[0][0], together[1])


@pytest.mark.parametrize("move", [(0, 6, 0), (-30, 9, -0.25), (5, -3, 0.2)])
def test_the_pivot_age_moves_by_exactly_the_shift(move):
    baseline = Baseline(A, B, pivot=80)
    log_rate, held = baseline.curves(np.array([move], float))
    assert log_rate[0, 80 + move[1]] == pytest.approx(A[80], abs=1e-5) and not held.any()
    np.testing.assert_allclose(baseline.moves(baseline.indices(np.array(move))), move, atol=1e-9)


def test_carrying_the_points_does_not_blur_the_curve():
    path = START + np.outer([0, *[0.4, 0] * 25], [0, 1, 0])[None]
    carried, regridded = (
        np.abs(run_tvf(A, B, path, regrid=r)[0][0, -1] - A)[:110].max() for r in (False, True)
    )
    assert carried < 1e-5 and regridded > 0.01


def test_a_draw_that_would_fold_is_reported():
    path = np.array(
        [[START, START + [0, 1, 0]], [START, START + [0, -40, 0]], [START, START + [0, 0, 1.2]]]
    )
    assert run_tvf(A, B, path)[2].tolist() == [False, True, True]
