import pickle

import numpy as np
import pytest

import bayesmort as bm
from bayesmort.models.average import stacking_weights
from support import BRIEF


@pytest.fixture(scope="module")
def fit(utopia):
    """The second model is sure that mortality rises, and the data fall by 2% a year."""
    wrong = bm.LeeCarter(k=bm.RandomWalk(drift=bm.Normal(3, 0.001), volatility=bm.Uniform(0.1, 6)))
    model = bm.ModelAverage(["lc", wrong, "e0"], held_out=[8], sampler=BRIEF)
    return model.fit(utopia.sel(sex=["female"]), seed=1)


def test_two_point_forecasts_are_weighted_by_how_often_each_is_right():
    # Forecasts of 0 and 1, and outcomes that are 1 a quarter of the time: w = 1/4, before the pull.
    weights = stacking_weights(np.array([0.25, 0.75]), np.array([[0, 1.0], [1, 0]]))
    assert weights[1] == pytest.approx((8 * 0.25 + 0.8 * 0.5) / 8.8, abs=1e-3)


def test_a_wrong_model_gets_little_weight_and_draws_come_in_those_shares(fit):
    assert fit.weights["lc-2"] < 0.1 < 0.4 < fit.weights["lc"] and "from 2001" in fit.notes[0]
    e0 = fit.project(2030, 400).quantity("e0").sel(year=2030).squeeze().to_numpy()
    count = round(400 * fit.weights["lc"])
    own = fit.members["lc"].project(2030, count).quantity("e0").sel(year=2030)
    assert np.isin(e0, own).sum() == count and np.isin(e0[:20], own).sum() > 0


def test_a_mixture_is_a_model_like_any_other(fit, tmp_path):
    projection = fit.project(2060, 30)
    assert np.isfinite(bm.annuity(projection, 65, 0.03)).all()
    assert bm.read_spec(projection.specification)._members == fit.model._members
    bm.write_result(projection, tmp_path)
    fit.save(tmp_path / "fit.nc")
    for again in (bm.load_fit(tmp_path), pickle.loads(pickle.dumps(fit))):
        assert again.project(2060, 30).trajectories.equals(projection.trajectories)


def test_a_backtest_weighs_only_on_years_before_its_origin(world_fit):
    data = world_fit.data.sel(population=["Japan", "Kenya"])
    model = bm.ModelAverage([bm.NoChange(), bm.NoChange()])
    spoilt = data.where(data["year"] <= 2000, data / 2)
    one, other = (bm.backtest(model, each, [2000], draws=10).outcomes for each in (data, spoilt))
    assert one["median"].equals(other["median"]) and not one["crps"].equals(other["crps"])


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bm.ModelAverage(["lc"]), "two models or more"),
        (lambda: bm.ModelAverage(["lc", "no-change"]).kind, "of one kind"),
        (lambda: bm.ModelAverage(["lc", "tvf"], weights=[1, -1]), "none negative"),
    ],
)
def test_bad_averages_are_refused(make, message):
    with pytest.raises(bm.InputError, match=message):
        make()
