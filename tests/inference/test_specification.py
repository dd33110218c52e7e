import dataclasses

import pytest

import bayesmort as bm
from support import BRIEF, ROOT


@pytest.mark.parametrize(
    "path", sorted((ROOT / "models").glob("*.toml")), ids=lambda path: path.stem
)
@pytest.mark.slow
def test_each_ready_made_specification_runs(path, utopia):
    model = dataclasses.replace(bm.read_spec(path), sampler=BRIEF)
    data = (
        utopia.sel(sex=["male"])
        if model.kind == "mortality"
        else bm.example_data("world_tfr5").isel(population=slice(0, 24))
    )
    projection = model.fit(data, seed=1).project(2030, draws=20)
    assert (
        projection.summary()["median"].notna().all()
        and bm.read_spec(projection.specification) == model
    )


def test_a_table_is_the_same_model_as_python():
    table = {
        "model": "tvf",
        "window": "none",
        "shocks": [2020],
        "g": "AR1",
        "k": {"drift": {"prior": "Normal", "mu": -1, "sigma": 0.2}},
    }
    assert bm.read_spec(table) == bm.TVF(
        window=None, shocks=[2020], g=bm.AR1(), k=bm.LocalTrend(drift=bm.Normal(-1, 0.2))
    )


@pytest.mark.parametrize(
    "table, cause",
    [
        ({"shoks": [2020]}, "Did you mean 'shocks'"),
        ({"k": {"drfit": {}}}, "in k: 'drfit'. Did you mean 'drift'"),
        ({"k": "RandomWalks"}, "Did you mean 'RandomWalk'"),
        ({"k": "Regression"}, "k cannot follow"),
        ({"pool": "yes"}, "wrong kind"),
        ({"sampler": {"chains": 0}}, "chains must be between"),
        ({"k": {"volatility": {"prior": "Normal", "mu": 0, "sigma": 1}}}, "does not respect"),
        ({"k": {"drift": {"prior": "Normal", "mu": 0}}}, "needs sigma"),
        (
            {"priors": {"gap_persistance": {"prior": "Beta", "alpha": 1, "beta": 1}}},
            "Did you mean 'gap_persistence'",
        ),
        ({"model": "tfv"}, "Did you mean 'tvf'"),
    ],
)
def test_mistakes_are_errors_with_the_nearest_name(table, cause):
    with pytest.raises(bm.InputError, match=cause):
        bm.read_spec({"model": "tvf"} | table)


def test_a_model_is_frozen_and_prints_its_priors(tvf_fit, tvf_projection):
    model = bm.TVF(k=bm.RandomWalk(drift=bm.Normal(-1, 0.25)))
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.pool = False
    assert "drift[k] ~" in str(model) and "Normal(-1, 0.25)" in model._repr_html_()
    assert "R-hat" in repr(tvf_fit) and "2010-2040" in repr(tvf_projection)
