"""A covariate, or a user's own PyMC process, drives an index of the TVF model."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr

import bayesmort as bm

SAMPLER = bm.Sampler(draws=150, tune=200, chains=2, retries=0)
YEARS = np.arange(1970, 2031)
WAVE = pd.Series(np.sin(YEARS / 3), YEARS)
SMALL = {"volatility": bm.LogNormal(np.log(0.02), 0.3), "transitory": False}


def wave(years):
    """Its variable has a name that the model reads too."""
    return pm.Normal("drift_volatility", 0, 10) * WAVE[years].to_numpy()


COVARIATE = bm.Regression(on=WAVE, drift=bm.Normal(0, 10), **SMALL)
PROCESS = bm.Curve(process=wave, until=2030, **SMALL)


def indices(name, level, height):
    data = bm.example_data("japan_indices")
    noise = np.random.default_rng(0).normal(0, 0.01, 41)
    data[name] = 0 * data[name] + level + height * WAVE.loc[:2010].to_numpy() + noise
    return data


@pytest.mark.slow
@pytest.mark.parametrize(
    "name, law, level, height",
    [("k", COVARIATE, 3, 5), ("S", PROCESS, 105, 1)],
)
def test_the_index_follows_its_driver_and_the_fit_reopens(name, law, level, height, tmp_path):
    model = bm.TVF(**{name: law}, heavy_tails=False, sampler=SAMPLER)
    fit = model.fit(indices(name, level, height), seed=1)
    result = fit.project(2030, 100)
    found = result.trajectories[name].median("draw").squeeze()
    np.testing.assert_allclose(found, level + height * WAVE.loc[2011:], atol=0.15)
    with pytest.raises(bm.InputError, match="2031"):
        fit.project(2031, 10)
    fit.save(tmp_path / "fit.nc")
    if law is PROCESS:
        assert result.priors[f"{name}::drift_volatility"] == "Normal(0, 10)"
        with pytest.raises(bm.InputError, match="Pass the model itself"):
            bm.load_fit(tmp_path)
    again = bm.load_fit(tmp_path, models=[model] * (law is PROCESS))
    xr.testing.assert_equal(again.project(2030, 100).trajectories, result.trajectories)


@pytest.mark.slow
def test_the_future_of_a_process_has_its_own_uncertainty():
    def walk(years):
        steps = pm.Normal("steps", shape=len(years))
        return (steps[None] * ((years > 2010) * np.tri(len(years)))).sum(axis=1)

    model = bm.TVF(k=replace(PROCESS, process=walk, until=2019), sampler=SAMPLER)
    k = model.fit(indices("k", 3, 0), seed=1).project(2019, 300).trajectories["k"]
    assert k.sel(year=2019).std() == pytest.approx(np.sqrt(9), rel=0.2)


@pytest.mark.parametrize(
    "make, message",
    [
        (lambda: bm.Regression(on=WAVE), "needs `drift`"),
        (lambda: bm.Regression(on=[1.0, 2.0]), "one number for each year"),
        (lambda: bm.Curve(process=wave), "needs both"),
        (lambda: replace(PROCESS, drift=bm.Normal(0, 1)), "has no `drift`"),
        (lambda: bm.LeeCarter(k=PROCESS).describe_priors(), "Only the indices of bm.TVF"),
        (lambda: bm.TVF(k=replace(COVARIATE, on=WAVE.loc[1975:])), "no value for 1970"),
        (lambda: bm.TVF(k=replace(PROCESS, until=2011)), "until 2013 at least"),
        (lambda: bm.TVF(k=replace(PROCESS, process=lambda y: wave(y)[1:])), "60 values for 61"),
    ],
)
def test_a_faulty_driver_is_explained(make, message):
    with pytest.raises(bm.InputError, match=message):
        make().fit(bm.example_data("japan_indices"))
