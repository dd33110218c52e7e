from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from bayesmort.diagnostics.convergence import assess
from bayesmort.diagnostics.scores import score
from support import BRIEF, mortality_projection, synthetic, true_rates


def test_scores_of_a_normal_forecast_match_closed_forms():
    found = score(stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000), np.array(1.5))
    z = stats.norm.ppf(0.9)
    crps = 1.5 * (2 * stats.norm.cdf(1.5) - 1) + 2 * stats.norm.pdf(1.5) - np.pi**-0.5
    expected = {
        "crps": crps,
        "pit": stats.norm.cdf(1.5),
        "width80": 2 * z,
        "interval_score80": 2 * z + 10 * (1.5 - z),
    }
    expected |= {"bias": -1.5, "mae": 1.5, "coverage80": 0, "coverage95": 1}
    assert {name: float(found[name]) for name in expected} == pytest.approx(expected, abs=2e-3)


class Oracle:
    """Any object with fit and project. This one knows the rates behind the synthetic deaths."""

    def fit(self, data, seed):
        def project(until, draws, seed):
            years = range(data["year"][-1].item() + 1, until + 1)
            log_rate = np.log(true_rates(years)) + np.zeros((draws, 1, 1))
            return mortality_projection(log_rate, years, data["population"].item(), ["female"])

        return SimpleNamespace(project=project)


@pytest.mark.slow
def test_the_true_model_is_calibrated_only_because_of_the_poisson_noise():
    data = synthetic(*"ABCDEFGH").sel(sex=["female"])
    data["deaths"][:] = np.random.default_rng(0).poisson(
        data["exposure"] * true_rates(data["year"])
    )
    result = bm.backtest(Oracle(), data, [1995], separately=True, draws=400, workers=1)
    rates = result.by().set_index("quantity").loc["log_rate"]
    assert rates["n"] == 8 * 14 * 95 and rates["coverage80"] == pytest.approx(0.81, abs=0.02)
    assert rates["coverage80_low"] < rates["coverage80"] < rates["coverage80_high"]
    assert result.by("horizon")["horizon"].max() == 14 and len(result.by("age")) == 95


@pytest.mark.parametrize(
    "model",
    [bm.TVF(sampler=BRIEF), bm.LeeCarter(sampler=BRIEF), bm.HierarchicalTFR(sampler=BRIEF)],
    ids=lambda m: m.name,
)
@pytest.mark.slow
def test_changing_data_after_the_origin_changes_no_forecast(model, utopia, monkeypatch):
    forecasts, project = [], bm.Fit.project
    monkeypatch.setattr(
        bm.Fit, "project", lambda *a, **k: forecasts.append(project(*a, **k)) or forecasts[-1]
    )
    data = (
        utopia
        if model.kind == "mortality"
        else bm.example_data("world_tfr5").isel(population=slice(0, 30))
    )
    changed = data.map(
        lambda v: v * xr.where(v["year"] > 2003, 0.7 if v.name == "exposure" else 1.2, 1)
    )
    one, other = (bm.backtest(model, each, [2003], draws=50).scores for each in (data, changed))
    xr.testing.assert_identical(forecasts[0].trajectories, forecasts[1].trajectories)
    assert (one["crps"] != other["crps"]).all()


def test_scores_are_averaged_within_series_first():
    tfr = pd.DataFrame(
        {
            "country": ["A", "B"],
            "2000": 2.0,
            "2001": [2.1, 3.0],
            "2002": [2.1, None],
            "2003": [2.1, None],
        }
    )
    scores = bm.backtest(bm.NoChange(), bm.read_fertility(tfr), [2000]).scores.iloc[0]
    assert scores["n"] == 4 and scores["bias"] == pytest.approx(-(0.1 + 1.0) / 2)


class Interrupted(bm.NoChange):
    origins, stop_at = [], None

    def fit(self, data, seed):
        if data["year"][-1] == Interrupted.stop_at:
            raise KeyboardInterrupt
        Interrupted.origins.append(data["year"][-1].item())
        return super().fit(data, seed)


def test_an_interrupted_backtest_resumes_but_not_with_other_data(tmp_path):
    data = bm.example_data("world_tfr").isel(population=[0, 1])
    Interrupted.stop_at = 2010
    with pytest.raises(KeyboardInterrupt):
        bm.backtest(Interrupted(), data, [2000, 2010], checkpoints=tmp_path)
    Interrupted.stop_at = None
    resumed = bm.backtest(Interrupted(), data, [2000, 2010], checkpoints=tmp_path)
    assert Interrupted.origins == [2000, 2010]
    pd.testing.assert_frame_equal(
        resumed.scores, bm.backtest(bm.NoChange(), data, [2000, 2010]).scores
    )
    bm.backtest(Interrupted(), data * 1.01, [2000], checkpoints=tmp_path)
    assert Interrupted.origins == [2000, 2010, 2000]


def test_a_failed_fit_is_reported_and_the_rest_are_scored(utopia):
    with pytest.warns(UserWarning, match="FAILED.*from 1995.*Too few years"):
        result = bm.backtest(bm.LeeCarter(sampler=BRIEF), utopia, [1995, 2005], draws=20)
    assert set(result.outcomes["origin"]) == {2005} and not result.sound
    with pytest.raises(bm.InputError, match="origin 2009 leaves no years"):
        bm.backtest(bm.TVF(), utopia, [2009])


@pytest.mark.parametrize("fault", [None, "apart", "sticky", "divergent", "stuck"])
def test_the_verdict_notices_each_kind_of_failure(fault):
    x, diverging = np.random.default_rng(0).standard_normal((4, 1000)), np.zeros((4, 1000), bool)
    x = {
        "apart": x + [[0], [0], [0], [0.6]],
        "sticky": x[:, :50].repeat(20, axis=1),
        "stuck": 0 * x,
    }.get(fault, x)
    diverging[0, 0] = fault == "divergent"
    dims = ("chain", "draw")
    assert assess(
        xr.Dataset({"x": (dims, x)}), xr.Dataset({"diverging": (dims, diverging)})
    ).converged == (fault is None)
