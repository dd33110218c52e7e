"""The rules of fitting and borrowing, which the three hierarchies share."""

import warnings

import numpy as np
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.inference.settings import Run
from bayesmort.models.fertility import model as fertility
from support import BRIEF, e0_data, migration_data

YEARS = np.arange(1983, 2019, 5)


def kenya(step=5, last=None):
    world = bm.example_data("world_tfr5" if step == 5 else "world_tfr")
    return world.sel(population=["Kenya"], year=slice(last))


CASES = {
    "fertility": (bm.HierarchicalTFR, kenya),
    "e0": (bm.HierarchicalE0, lambda: e0_data(np.linspace(60, 72, len(YEARS)), YEARS)),
    "migration": (bm.HierarchicalMigration, lambda: migration_data(np.sin(YEARS), YEARS)),
}
PRIORS = {
    "fertility": {"mu": bm.Normal(1.2, 0.01)},
    "e0": {"momentum": bm.Normal(0, 1)},
    "migration": {"persistence": bm.Beta(2, 2)},
}


@pytest.fixture
def no_sampling(monkeypatch):
    monkeypatch.setattr(Run, "sample", lambda *_: pytest.fail("The world was refitted."))


@pytest.fixture
def small_world(monkeypatch, tmp_path):
    """Every tenth country, so that a refit is quick; and an empty cache."""
    whole = fertility.bundled_world
    monkeypatch.setattr(
        fertility, "bundled_world", lambda step: whole(step).isel(population=slice(0, None, 10))
    )
    monkeypatch.setenv("BAYESMORT_CACHE", str(tmp_path))
    return fertility.bundled_world


@pytest.mark.parametrize("kind", CASES)
def test_a_sampler_alone_refits_nothing_and_is_said_to_be_unused(kind, no_sampling):
    model, data = CASES[kind]
    plain, brief = (model(**each).fit(data(), seed=1) for each in ({}, {"sampler": BRIEF}))
    xr.testing.assert_equal(plain.posterior, brief.posterior)
    (note,) = set(brief.notes) - set(plain.notes)
    assert "sampler's settings are not used" in note


@pytest.mark.parametrize("kind", CASES)
def test_priors_are_refused_where_the_hierarchy_cannot_be_fitted_again(kind, no_sampling):
    model, data = CASES[kind]
    earlier = model().fit(data(), seed=1)
    for hierarchy in [earlier] + ["world", "auto"] * (kind != "fertility"):
        with pytest.raises(bm.InputError, match="`priors` cannot apply. Pass hierarchy='data'"):
            model(hierarchy=hierarchy, priors=PRIORS[kind]).fit(data())


@pytest.mark.parametrize(
    "step, last, seen", [(1, 2020, 2015), (1, 2009, 2000), (1, 1980, 1980), (5, 2003, 2003)]
)
def test_an_earlier_tfr_takes_the_latest_vintage_that_it_reaches(step, last, seen, no_sampling):
    fit = bm.HierarchicalTFR().fit(kenya(step, last), seed=1)
    assert fit.project(last + 5, draws=1).details["hierarchy_last_year"] == seen
    assert fit.convergence.converged


@pytest.mark.slow
def test_priors_refit_the_bundled_world_openly_and_once(small_world, caplog, monkeypatch):
    sample, announced = Run.sample, []

    def watched(*arguments):
        announced.append("Refitting the world" in caplog.text)
        return sample(*arguments)

    monkeypatch.setattr(Run, "sample", watched)
    model = bm.HierarchicalTFR(hierarchy="world", priors=PRIORS["fertility"], sampler=BRIEF)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = model.fit(kenya(), seed=1)
    assert announced == [True, True]
    assert fit.posterior["mu"].mean() == pytest.approx(1.2, abs=0.03)
    # So short a run cannot converge. That is said once, and blamed on the refit.
    (warning,) = [each for each in caught if each.category is bm.ConvergenceWarning]
    assert "worst in the refit of the world" in str(warning.message)
    cached = model.fit(kenya(), seed=1)
    assert len(announced) == 2 and caplog.text.count("Refitting") == 1
    xr.testing.assert_equal(cached.posterior, fit.posterior)
    assert cached.notes == fit.notes and "refitted" in fit.notes[0] and "`priors`" in fit.notes[0]


@pytest.mark.slow
def test_a_tfr_that_ends_before_every_vintage_learns_nothing_later(small_world):
    fit = bm.HierarchicalTFR(sampler=BRIEF).fit(kenya(last=1973), seed=1)
    assert "refitted" in fit.notes[0] and "has seen years after 1973" in fit.notes[0]
    assert fit.project(1980, draws=1).details["hierarchy_last_year"] == 1973
