"""Draws that bayesmort did not sample are never said to have converged."""

from types import SimpleNamespace

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.projection.verdict import Convergence
from support import mortality_projection, status, true_rates

YEARS = np.arange(2020, 2026)
GOOD = Convergence(1.0, 999, 999)


def by_hand(**more):
    tfr = np.random.default_rng(0).uniform(1, 2, (1, 5, len(YEARS)))
    coords = {"population": ["Japan"], "draw": range(5), "year": YEARS}
    return bm.Projection("fertility", xr.Dataset({"tfr": (tuple(coords), tfr)}, coords), **more)


def test_the_verdict_survives_a_file_and_reaches_the_report_and_the_commands(tmp_path, capsys):
    bm.write_result(by_hand(), tmp_path / "a")
    assert bm.load(tmp_path / "a").convergence.unchecked
    assert 'bad">Convergence was NOT CHECKED' in (tmp_path / "a/report.html").read_text("utf-8")
    by_hand(convergence=GOOD).save(tmp_path / "b.nc")
    assert status("compare", tmp_path / "a", tmp_path / "b.nc", "--out", tmp_path / "c") == 0
    assert "NOT CHECKED" in capsys.readouterr().out


@pytest.mark.parametrize("source", ["fertility", "migration", None])
def test_a_population_names_the_input_that_was_not_checked(source):
    verdict = bm.project_population(
        bm.example_data("japan_population").sel(sex=["female"]),
        mortality=mortality_projection(np.log(true_rates(YEARS)), YEARS, "Japan", ("female",)),
        fertility=by_hand() if source == "fertility" else by_hand(convergence=GOOD),
        migration=xr.DataArray([0.0, 9.0], dims="draw") if source == "migration" else None,
    ).convergence
    assert verdict.verdict.startswith("Converged") == (source is None)
    assert (f"did not sample ({source})" in verdict.verdict) == (source is not None)


@pytest.mark.parametrize("bare", [True, False])
def test_a_backtest_does_not_vouch_for_a_model_without_a_verdict(bare):
    result = SimpleNamespace(trajectories=by_hand().trajectories) if bare else by_hand()
    fit = SimpleNamespace(project=lambda **_: result)
    model = SimpleNamespace(fit=lambda data, seed: fit)
    data = bm.example_data("world_tfr").sel(population="Japan")
    assert bm.backtest(model, data, [2019]).verdict.startswith("Convergence was NOT CHECKED")
    assert bm.backtest(bm.NoChange(), data, [2019]).verdict.startswith("Nothing was sampled")
