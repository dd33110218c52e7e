"""A fit of each family of models: as ArviZ takes it, saved, and pickled."""

import functools
import pickle
import subprocess
import sys
from dataclasses import replace

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import bayesmort as bm
from support import BRIEF, ROOT, synthetic


def women():
    return synthetic(size=2e4).sel(sex=["female"])


def migration():
    moves = 1000 + 300 * np.random.default_rng(0).standard_normal((1, 25))
    coords = {"population": ["A"], "year": np.arange(1990, 2015)}
    return xr.Dataset({"migration": (("population", "year"), moves)}, coords)


def countries(count):
    return bm.example_data("world_tfr5").isel(population=slice(0, 9 * count, 9))


CASES = {
    "lc": lambda: (bm.LeeCarter(components=2, shocks=[2001]), synthetic()),
    "poisson-lc": lambda: (bm.PoissonLeeCarter(ages=(60, 70), shocks=[2001]), women()),
    "cbd": lambda: (bm.CairnsBlakeDowd(ages=(60, 70), likelihood="negative_binomial"), women()),
    "apc": lambda: (bm.AgePeriodCohort(ages=(60, 70)), women()),
    "migration": lambda: (bm.MigrationAR1(), migration()),
    "tfr": lambda: (bm.HierarchicalTFR(informing_below=4), countries(22)),
    "un2010": lambda: (bm.HierarchicalTFR("un2010"), countries(22)),
    "borrowed": lambda: (bm.HierarchicalTFR(), countries(1)),
    "ishii2014": lambda: (bm.Ishii2014(), bm.example_data("japan_indices")),
    "no-change": lambda: (bm.NoChange(), countries(2)),
}
EVERY = ["tvf", *CASES]
SAMPLED = EVERY[:-2]


@functools.cache
def fitted(name):
    model, data = CASES[name]()
    return (model if name == "borrowed" else replace(model, sampler=BRIEF)).fit(data, seed=1)


@pytest.fixture
def fit(request):
    return request.getfixturevalue("tvf_fit") if request.param == "tvf" else fitted(request.param)


def assert_same_projection(one, other):
    first, second = (each.project(2035, draws=12, seed=5) for each in (one, other))
    for group in ("trajectories", "history", "posterior", "sample_stats", "details"):
        xr.testing.assert_equal(getattr(first, group), getattr(second, group))
    for name in ("notes", "convergence", "specification", "priors", "fit_seed"):
        assert getattr(first, name) == getattr(second, name)


@pytest.mark.parametrize("fit", EVERY, indirect=True)
@pytest.mark.slow
def test_a_saved_or_pickled_fit_projects_the_same(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    assert_same_projection(fit, bm.load_fit(tmp_path))
    assert_same_projection(fit, pickle.loads(pickle.dumps(fit)))


@pytest.mark.slow
def test_another_process_projects_the_same_without_pymc(tvf_fit, tvf_projection, tmp_path):
    tvf_fit.save(tmp_path / "fit.nc")
    program = (
        "import sys, bayesmort as bm\n"
        "bm.load_fit(sys.argv[1]).project(2040, draws=300).save(sys.argv[1] + '/projection.nc')\n"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", program, tmp_path], check=True, cwd=ROOT)
    xr.testing.assert_equal(bm.load(tmp_path).trajectories, tvf_projection.trajectories)


def test_a_fit_that_a_later_model_would_misread_says_so(tmp_path, monkeypatch):
    fitted("lc").save(tmp_path / "fit.nc")
    monkeypatch.setattr(bm.LeeCarter, "baseline_years", 2)
    with pytest.warns(UserWarning, match="NOT REPRODUCE"):
        assert "NOT REPRODUCE" in " ".join(bm.load_fit(tmp_path).project(2020, 2).notes)


def test_fits_and_results_are_told_apart_and_not_overwritten(tmp_path):
    fit = fitted("no-change")
    fit.save(tmp_path / "fit.nc")
    fit.project(2040).save(tmp_path / "result.nc")
    with pytest.raises(bm.InputError, match="It is a fit, which bm.load_fit opens"):
        bm.load(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match="It is a result, which bm.load opens"):
        bm.load_fit(tmp_path / "result.nc")
    with pytest.raises(bm.InputError, match="force=True"):
        fit.save(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match="deterministic"):
        fit.to_arviz()


@pytest.mark.filterwarnings("ignore")  # ArviZ's remarks on such brief runs
@pytest.mark.parametrize("fit", SAMPLED, indirect=True)
def test_arviz_takes_every_fit(fit):
    found = fit.to_arviz()
    for group in ("posterior", "log_likelihood", "observed_data", "posterior_predictive"):
        assert all(np.isfinite(values).all() for values in found[group].data_vars.values())
    assert found["sample_stats"]["diverging"].sum() <= fit.convergence.divergences
    for name, observed in found["observed_data"].data_vars.items():
        low, high = found["posterior_predictive"][name].quantile([0.025, 0.975], ["chain", "draw"])
        assert ((low <= observed) & (observed <= high)).mean() > 0.8, name
    first = next(iter(found["posterior"].data_vars))
    mean = az.summary(found, var_names=first, round_to="none")["mean"].mean()
    assert mean == pytest.approx(fit.posterior[first].mean())
    assert np.isfinite(az.loo(found, pointwise=True).pareto_k).any()


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("fit", ["tvf"], indirect=True)
def test_arviz_plots_a_fit_of_two_runs(fit):
    found, names = fit.to_arviz(), ["drift_persistence", "residual_volatility"]
    plot_ppc = getattr(az, "plot_ppc", None) or az.plot_ppc_dist
    for plot, options in (
        *((each, {"var_names": names}) for each in (az.plot_trace, az.plot_rank, az.plot_pair)),
        (az.plot_energy, {}),
        (plot_ppc, {"var_names": ["change_in_k"]}),
    ):
        plot(found, **options)
        assert any(axes.has_data() for axes in plt.gcf().axes)
        plt.close("all")


@pytest.mark.parametrize("name", ["poisson-lc", "cbd"])
def test_the_pointwise_likelihood_of_counts_is_scipys(name):
    fit = fitted(name)
    found = fit.to_arviz()["log_likelihood"]["deaths"].isel(chain=1, draw=7)
    assert found.size == 11 * (20 - len(fit.model.shocks))
    p = fit.posterior.isel(chain=1, draw=7).squeeze().sel(year=1995)
    cell = fit.data.squeeze().sel(year=1995, age=62)
    if name == "cbd":
        mean = cell["exposure"] * np.log1p(np.exp(p["k"] + p["k2"] * (62 - 65)))
        size = p["overdispersion"] ** -2
        law = stats.nbinom(size, size / (size + mean))
    else:
        law = stats.poisson(cell["exposure"] * np.exp(p["a"] + p["b"] * p["k"]).sel(age=62))
    expected = law.logpmf(cell["deaths"])
    assert found.sel(deaths_point="Utopia, female, 1995, 62") == pytest.approx(expected)


def test_lee_carters_a_and_b_give_its_rates():
    fit = fitted("lc")
    past, future = fit.history, fit.project(2020, draws=5).trajectories
    expected = past["a"] + past["jump_off"] + past["b"] * future["k"] + past["b2"] * future["k2"]
    assert abs(future["log_rate"] - expected).max() < 1e-5
    np.testing.assert_allclose(past["b"].sum("age"), 1)
    observed = np.log(past["rate"].drop_sel(year=2001).sel(age=70)).mean("year")
    assert abs(past["a"].sel(age=70) - observed).max() < 0.01
