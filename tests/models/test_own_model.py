"""A user's subclass of bm.Model, from its two methods to every use of a model."""

import pickle
import re
import subprocess
import sys
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.notes import Code, coded
from support import BRIEF, ROOT, e0_data, migration_data, mortality_projection, true_rates

ENOUGH = bm.Sampler(draws=1000, tune=300, chains=2, retries=0)
YEARS = np.arange(1990, 2010)
TFR = xr.Dataset(
    {"tfr": (("population", "year"), [2 - 0.02 * np.arange(20)])},
    {"population": ["Utopia"], "year": YEARS},
)


@dataclass(frozen=True, kw_only=True)
class Line(bm.Model):
    """A line from the last year. Its slope has a normal posterior, known in closed form."""

    kind: str = "fertility"
    quantity: str = "tfr"
    sigma: float = 0.05
    change: Any = None
    sampler: bm.Sampler = BRIEF

    def series(self, data):
        return np.log(data["rate"]) if self.quantity == "log_rate" else data[self.quantity]

    def pymc_model(self, data):
        steps = self.series(data).diff("year")
        steps = steps.where(np.isfinite(steps)).mean(set(steps.dims) - {"year"})
        with pm.Model(coords={"year": steps["year"].data}) as model:
            seen = pm.Data("seen", steps.data, dims="year")
            pm.Normal("step", pm.Normal("slope", 0, 1), self.sigma, observed=seen, dims="year")
        return model

    def simulate(self, posterior, data, years, rng):
        past = self.series(data)
        ahead = xr.DataArray(years - data["year"][-1].item(), {"year": years})
        found = past.isel(year=-1, drop=True) + posterior["slope"] * ahead
        return self.change(found) if self.change else {self.quantity: found}


MORTALITY = Line(kind="mortality", quantity="log_rate")


@pytest.fixture(scope="module")
def line_fit():
    return Line(sampler=ENOUGH).fit(TFR, seed=1)


@pytest.fixture(scope="module")
def rates():
    coords = {"population": ["Utopia"], "sex": ["female", "male"], "year": YEARS, "age": range(111)}
    rate = xr.DataArray([[true_rates(YEARS, sex) for sex in coords["sex"]]], coords)
    return xr.Dataset({"deaths": 1e6 * rate, "exposure": 1e6 + 0 * rate})


def charts(result, folder):
    bm.write_result(result, folder)
    return re.findall(r'alt="([^"]*)"', (folder / "report.html").read_text(encoding="utf-8"))


def test_the_posterior_and_the_projection_are_those_of_the_closed_form(line_fit):
    precision = 1 + 19 / 0.05**2
    mean, sd = -0.02 * 19 / 0.05**2 / precision, precision**-0.5
    assert line_fit.convergence.converged and not line_fit.notes  # so the tape was used
    result = line_fit.project(2019, draws=2000)
    tfr = result.trajectories["tfr"].sel(year=2019)
    assert tfr.mean() == pytest.approx(1.62 + 10 * mean, abs=4 * 10 * sd / np.sqrt(400))
    assert tfr.std() == pytest.approx(10 * sd, rel=0.12)
    assert result.priors == {"slope": "Normal(0, 1)"} and isinstance(bm.TVF(), bm.Model)
    assert bm.read_spec(result.specification) == line_fit.model


def test_a_fit_is_saved_and_pickled(line_fit, tmp_path):
    line_fit.save(tmp_path / "fit.nc")
    for again in (bm.load_fit(tmp_path), pickle.loads(pickle.dumps(line_fit))):
        assert again.model == line_fit.model and not again.notes
        xr.testing.assert_equal(*(f.project(2015, 20).trajectories for f in (again, line_fit)))


def test_without_the_class_a_result_opens_and_a_fit_says_what_to_do(line_fit, tmp_path):
    line_fit.save(tmp_path / "fit.nc")
    bm.write_result(line_fit.project(2015, 20), tmp_path)
    code = "import bayesmort as bm; print(bm.load('.')); bm.load_fit('.')"
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert "Converged" in done.stdout and "bm.load_fit(path, models=[Line])" in done.stderr


def test_of_two_classes_with_one_name_the_user_chooses(tmp_path):
    first, second = (type("Twin", (Line,), {}) for _ in range(2))
    first().fit(TFR, seed=1).save(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match="several classes"):
        bm.load_fit(tmp_path)
    assert type(bm.load_fit(tmp_path, models=[second]).model) is second


def test_a_setting_that_no_file_can_hold_needs_the_model_itself(tmp_path):
    model = Line(change=lambda tfr: {"tfr": tfr + 1})
    model.fit(TFR, seed=1).save(tmp_path / "fit.nc")
    with pytest.raises(bm.InputError, match=r"no file can hold \(change\)"):
        bm.load_fit(tmp_path)
    with pytest.raises(bm.InputError, match="differs from the saved one in sigma"):
        bm.load_fit(tmp_path, models=[replace(model, sigma=1.0)])
    assert bm.load_fit(tmp_path, models=[model]).model == model


def test_it_is_averaged_and_the_average_is_saved(tmp_path):
    fit = bm.ModelAverage([Line(sigma=0.01), "no-change"], held_out=[5]).fit(TFR, seed=1)
    assert fit.weights["Line"] > 0.9  # the data are a line
    fit.save(tmp_path / "fit.nc")
    again = bm.load_fit(tmp_path)
    xr.testing.assert_equal(*(f.project(2015, 20).trajectories for f in (again, fit)))


def test_log_rates_give_life_expectancy_and_a_report(rates, tmp_path):
    model = replace(MORTALITY, sigma=1e-4, change=lambda x: {"log_rate": x.sel(age=slice(0, 100))})
    result = model.fit(rates, seed=1).project(2020, 20)
    truth = mortality_projection(np.log(true_rates([2020])), [2020], sexes=("female",))
    for name in ("e0", "e65"):
        found = result.trajectories[name].sel(sex="female", year=2020).median()
        assert found == pytest.approx(truth.quantity(name).item(), abs=0.05)
    assert any("above age 100" in note for note in result.notes)
    bare = bm.Projection("mortality", result.trajectories[["log_rate"]])
    for i, each in enumerate((result, bare)):
        assert sum("expectancy" in title for title in charts(each, tmp_path / str(i))) == 2


def test_a_range_of_ages_stays_a_range(rates):
    model = replace(MORTALITY, change=lambda x: {"log_rate": x.sel(age=slice(None, 80))})
    result = model.fit(rates.sel(age=slice(60, 80)), seed=1).project(2012, 10)
    assert list(result.trajectories) == ["log_rate"] and result.trajectories.sizes["age"] == 21


def test_e0_and_migration_feed_a_population(tmp_path):
    e0 = e0_data(75 + 0.2 * np.arange(31.0)[None], np.arange(1990, 2021), ["Japan"])
    mortality = Line(kind="life expectancy", quantity="e0").fit(e0, seed=1).project(2030, 10)
    assert sum("expectancy" in title for title in charts(mortality, tmp_path)) == 2
    past = migration_data(2.0, range(2000, 2020), ["Japan"])
    model = Line(kind="migration", quantity="migration_rate", sigma=1e-4)
    people = bm.project_population(
        bm.example_data("japan_population"),
        mortality=mortality,
        fertility={2020: 1.3, 2030: 1.3},
        migration=model.fit(past, seed=1).project(2030, 10),
        until=2025,
    ).trajectories.sel(sex="total", year=2022)
    np.testing.assert_allclose(people["net_migration"] / people["total"], 0.002, rtol=0.02)
    assert bm.backtest(model, past, [2015], draws=10).scores["mae"].item() < 1e-3


@pytest.mark.parametrize(
    "change, message",
    [
        (lambda x: x, r"must return \{'log_rate': a DataArray\}, not DataArray"),
        (lambda x: {"e0": x}, "the kind 'life expectancy'"),
        (lambda x: {"log_rate": x.to_numpy()}, "not as ndarray"),
        (lambda x: {"log_rate": x.mean("draw")}, "returned the dimensions"),
        (lambda x: {"log_rate": x.mean("sex")}, "returned the dimensions"),
        (lambda x: {"log_rate": x.isel(year=[0])}, "1 values along year, where 3"),
        (lambda x: {"log_rate": x.assign_coords(year=x["year"] - 1)}, "returned the year 2009"),
        (lambda x: {"log_rate": x.isel(age=slice(0, None, 5))}, "single years without a gap"),
        (lambda x: {"log_rate": x.where(x["age"] != 7)}, "not finite .*year 2010, age 7"),
        (lambda x: {"log_rate": np.exp(x)}, "Take the logarithm"),
    ],
)
def test_what_simulate_returns_is_checked(change, message, rates):
    with pytest.raises(bm.InputError, match=rf"Line\.simulate .*{message}"):
        replace(MORTALITY, change=change).fit(rates, seed=1)


def test_labels_decide_and_not_the_order(rates):
    turned = replace(MORTALITY, change=lambda x: {"log_rate": x.isel(sex=[1, 0]).T})
    results = (each.fit(rates, seed=1).project(2012, 10) for each in (MORTALITY, turned))
    xr.testing.assert_equal(*(each.trajectories for each in results))


def test_random_numbers_from_elsewhere_are_reported():
    model = Line(change=lambda x: {"tfr": x + np.random.default_rng().normal(0, 0.1, x.shape)})
    assert "`rng`" in coded(model.fit(TFR, seed=1).notes, Code.WARNING)[0]


METHODS = {"pymc_model": lambda self, data: None, "simulate": Line.simulate}


@pytest.mark.parametrize(
    "members, message",
    [
        ({"kind": "fertility"}, "must define pymc_model"),
        (METHODS, "must set `kind`"),
        (METHODS | {"kind": "population"}, "kind of Mine"),
        (METHODS | {"kind": "fertility"}, "must return a pm.Model, not NoneType"),
        (METHODS | {"kind": "fertility", "__init__": lambda self: None}, "its own __init__"),
    ],
)
def test_an_incomplete_class_is_explained(members, message):
    with pytest.raises(bm.InputError, match=message):
        type("Mine", (bm.Model,), members)().fit(TFR)


def nested_bounds():
    """The mean of a uniform under a uniform is 1/4, and constants do not spoil R-hat."""
    pm.Deterministic("x", pm.Uniform("inner", 0, pm.Uniform("outer", 0, 1)))
    pm.Deterministic("constant", pt.zeros(2))


def refused_parameter():
    """Only PyMC's check keeps p under 1. Its density is then 2p."""
    pm.Bernoulli("seen", pm.Uniform("x", 0, 1.2), observed=1)


def truth_values():
    """A normal that is weighted by 1 has the mean 0."""
    x = pm.Normal("x")
    pm.Potential("weight", pt.switch(pt.stack([x < 50, x > -50]).sum() > 1, 0.0, 3 * x))


def many_variables():
    """More than PyTensor's interpreter can add at once."""
    terms = [pm.Normal(f"z{i}", 1, 1) for i in range(35)]
    pm.Deterministic("x", pt.stack(terms).sum())


def discrete():
    pm.Normal("seen", 2.0 * pm.Bernoulli("x", 0.5), 1, observed=1.5)


@pytest.mark.parametrize(
    "declare, mean",
    [
        pytest.param(nested_bounds, 1 / 4, marks=pytest.mark.slow),
        (refused_parameter, 2 / 3),
        pytest.param(truth_values, 0, marks=pytest.mark.slow),
        (many_variables, 35),
        (discrete, 1 / (1 + np.exp(-1))),
    ],
)
def test_any_pymc_model_is_sampled(declare, mean):
    class Other(Line):
        def pymc_model(self, data):
            with pm.Model() as model:
                pm.Normal("slope", 0, 0.01)
                declare()
            return model

    fit = Other(sampler=ENOUGH).fit(TFR, seed=1)
    x = fit.posterior["x"]
    assert x.mean() == pytest.approx(mean, abs=4 * float(x.std()) / np.sqrt(200))
    assert fit.convergence.rhat < 1.05 and fit.project(2012, 10).priors["slope"]


def test_a_checkpoint_is_not_reused_after_the_code_changes(tmp_path, monkeypatch):
    def resumed():
        result = bm.backtest(Line(), TFR, [2005], draws=10, checkpoints=tmp_path)
        return any(note.startswith("Resumed") for note in result.notes)

    assert [resumed(), resumed()] == [False, True]
    monkeypatch.setattr(Line, "series", lambda self, data: 2 * data["tfr"])
    assert not resumed()


def test_the_example_is_short_and_uses_public_names_only():
    """tests/cli/test_commands.py runs it."""
    text = (ROOT / "examples" / "own_model.py").read_text(encoding="utf-8")
    assert len(text.splitlines()) < 60 and not re.search(r"\._|bayesmort\.|from bayesmort", text)
    assert set(re.findall(r"\bbm\.(\w+)", text)) <= set(bm.__all__)
