import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import integrate

import bayesmort as bm
from bayesmort.diagnostics.scores import score
from bayesmort.inference.accelerators.likelihoods import double_logistic as double_logistic_kernel
from bayesmort.inference.accelerators.likelihoods import e0_surprises
from bayesmort.inference.parameter_table import flat_draws
from bayesmort.models.mortality.life_expectancy import (
    double_logistic,
    shipped,
    surprises,
    un_gap,
)
from bayesmort.models.mortality.life_expectancy.series import Series
from support import BRIEF, REFERENCE, e0_data, e0_world

YEARS = np.arange(1980, 2024)
LINE = 60 + 0.3 * (YEARS - 1980)


@pytest.fixture(scope="module")
def fit():
    return bm.HierarchicalE0(sampler=BRIEF).fit(e0_world(), seed=1)


@pytest.fixture(scope="module")
def un_fit():
    # Steady gains say little about the curve's ramps, so its chains mix slowly.
    return bm.HierarchicalE0("un", sampler=bm.Sampler(1000, 400, 4, retries=0)).fit(
        e0_world(20), seed=1
    )


@pytest.fixture(scope="module")
def wpp(data_folder):
    return bm.read_mortality([data_folder / "wpp2019" / f"e0{sex}.txt" for sex in "FM"])


def drawn(data, until=2040, model=None):
    return (model or bm.HierarchicalE0()).fit(data, seed=1).project(until, 500).trajectories["e0"]


def median(data, year):
    return drawn(data).sel(year=year).mean("sex").median().item()


def test_the_density_of_a_surprise_integrates_to_one_and_matches_its_draws():
    law = np.array([1.2, 0.6])

    def density(x):
        return np.exp(surprises.log_density(*surprises.normal_score(law, x), 1))

    assert integrate.quad(density, -np.inf, np.inf)[0] == pytest.approx(1)
    lowest_tenth = surprises.in_scales(law, np.array(-1.2815516))
    assert integrate.quad(density, -np.inf, lowest_tenth)[0] == pytest.approx(0.1)


def test_the_pointwise_likelihood_adds_up_to_the_kernels(fit):
    (part,) = fit._parts.values()
    p = {name: v[:1] for name, v in flat_draws(fit.posterior).items()}
    for process in part._processes({}):
        parameters = (process.law(p, np)[:, 0], *(x[0] for x in process.coefficients(p, np)))
        total = e0_surprises.log_likelihood(*map(np.array, parameters), process.table)[0]
        assert part.log_likelihood(p)[process.name].sum() == pytest.approx(total)


def test_a_known_gain_and_a_common_shock_are_found_and_carried_on(fit):
    gain = fit.posterior["gain"].sel(gain_level=[45, 60]).mean().item()
    assert gain == pytest.approx(2, abs=0.25)
    result = fit.project(2025, 1000)
    share = result.details["shock_share"].sel(process="level", source="world").item()
    assert share == pytest.approx(0.5, abs=0.2)
    ranks = result.trajectories["e0"].mean("sex")[..., 0].to_pandas().T.corr("spearman")
    assert ranks.to_numpy()[np.triu_indices(24, 1)].mean() == pytest.approx(share, abs=0.07)


@pytest.mark.parametrize("name", ["fit", "un_fit"])
def test_a_fit_is_saved_pickled_and_handed_to_arviz(name, request, tmp_path):
    fit = request.getfixturevalue(name)
    fit.save(tmp_path / "fit.nc")
    expected = fit.project(2050, 20)
    for again in (bm.load_fit(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert again.notes == fit.notes
        assert again.project(2050, 20).trajectories.equals(expected.trajectories)
    groups = fit.to_arviz()
    for variable, values in groups["log_likelihood"].data_vars.items():
        assert values.shape == (
            fit.model.sampler.chains,
            fit.model.sampler.draws,
            13 * fit.data.sizes["population"],
        )
        assert np.isfinite(values).all()
        seen, replicated = (groups[g][variable] for g in ("observed_data", "posterior_predictive"))
        assert np.median(replicated) == pytest.approx(np.median(seen), abs=0.15)


def test_build_gives_the_models_or_says_why_not():
    assert list(bm.HierarchicalE0().build(e0_world())) == ["level", "gap"]
    with pytest.raises(bm.InputError, match="borrow a hierarchy"):
        bm.HierarchicalE0().build(e0_world(1))


@pytest.mark.parametrize("name", ["fit", "un_fit"])
def test_a_country_placed_under_a_hierarchy_is_projected_as_within_it(name, request):
    fit = request.getfixturevalue(name)
    model = bm.HierarchicalE0(fit.model.variant, hierarchy=fit)
    alone = model.fit(fit.data.isel(population=[3]), seed=1).project(2040, 4000).trajectories["e0"]
    within = fit.project(2040, 4000).trajectories["e0"].isel(population=[3])
    quantiles = (each.quantile([0.1, 0.5, 0.9], "draw") for each in (alone, within))
    np.testing.assert_allclose(*quantiles, atol=0.35)


def test_countries_projected_apart_do_not_share_their_draws():
    kenya, peru = (drawn(e0_data(LINE, YEARS, [name]))[0, 0, :, -1] for name in ("Kenya", "Peru"))
    assert abs(np.corrcoef(kenya, peru)[0, 1]) < 0.25


@pytest.mark.parametrize("last", [2020, 2021, 2022, 2023])
def test_the_pandemic_passes_wherever_the_data_end(last):
    dip = np.select([year == YEARS for year in (2020, 2021, 2022)], [2, 3, 1.5])
    hit, spared = (e0_data(x, YEARS).sel(year=slice(None, last)) for x in (LINE - dip, LINE))
    assert median(hit, 2024) == pytest.approx(median(spared, 2024), abs=0.01)
    if last < 2022:
        assert median(hit, 2022) < median(spared, 2022) - 0.5


@pytest.mark.slow
def test_a_crisis_in_the_last_year_or_period_passes():
    spared = median(e0_data(LINE, YEARS).sel(year=slice(None, 2019)), 2034)
    for year in (2012, 2019):
        annual = e0_data(LINE - 15 * (year == YEARS), YEARS).sel(year=slice(None, 2019))
        assert median(annual, 2034) == pytest.approx(spared, abs=0.75)
    assert median(annual, 2020) < 68
    periods = np.arange(1953, 1994, 5)
    war = e0_data(40 + 0.3 * (periods - 1953) - 25 * (periods == 1993), periods)
    assert median(war, 2003) > 48


def test_gaps_and_an_early_end_move_a_steady_projection_little_and_widen_it():
    whole = e0_data(LINE, YEARS, ["A", "B"]).sel(year=slice(None, 2019))
    absent = whole["year"].isin([1990, *range(2001, 2008)]) | (
        (whole["year"] > 2009) & (whole["population"] == "B")
    )
    patchy = drawn(whole.where(~absent)).sel(year=2020, sex="female")
    expected = drawn(whole).sel(year=2020, sex="female").median("draw")
    np.testing.assert_allclose(patchy.median("draw"), expected, atol=0.7)
    widths = patchy.quantile([0.1, 0.9], "draw").diff("quantile")[0]
    assert widths[1] > 2 * widths[0]


@pytest.mark.parametrize("sex", ["male", "total"])
def test_one_sex_alone_goes_on_from_its_last_value(sex):
    data = e0_data(LINE, YEARS).isel(sex=[1]).assign_coords(sex=[sex])
    assert median(data, 2024) == pytest.approx(data["e0"][0, 0, -1].item() + 0.3, abs=0.15)


def test_shipped_parameters_have_seen_nothing_after_the_data_and_hold_no_series():
    for last, expected in ((1999, 1990), (2000, 2000), (2023, 2020)):
        fit = bm.HierarchicalE0().fit(e0_data(LINE, YEARS).sel(year=slice(None, last)), seed=1)
        assert fit.project(2030, 1).details["hierarchy_last_year"] == expected
    with pytest.raises(bm.InputError, match="after the origin 1970"):
        bm.backtest(bm.HierarchicalE0(), e0_world(1), [1970])
    for each in shipped.SHIPPED.values():
        assert all(each.path(vintage).exists() for vintage in each.vintages)
        for vintage in each.vintages[-1:]:
            result = bm.load(each.path(vintage))
            assert result.convergence.converged and not result.data
            assert result.history["e0"].isnull().all()
            assert "population" not in {*result.details.dims, *result.posterior.dims}


@pytest.mark.parametrize(
    ("model", "data", "message"),
    [
        ({}, e0_data(LINE[:4], YEARS[:4]), "Too few years"),
        ({}, e0_data(LINE / 100, YEARS), "from 5 to 110"),
        ({}, e0_data(LINE, YEARS + 80), "hold projections"),
        ({}, e0_data(LINE, YEARS).rename(e0="e65"), "Expected e0"),
        ({"variant": "un"}, e0_data(LINE, YEARS).sel(sex=["male"]), "women's e0"),
        ({"priors": {"momentum": bm.Normal(0, 1)}}, e0_data(LINE, YEARS), "priors` cannot apply"),
    ],
)
def test_bad_input_is_refused_with_its_cause(model, data, message):
    with pytest.raises(bm.InputError, match=message):
        bm.HierarchicalE0(**model).fit(data)


def test_the_un_kernel_is_the_likelihood_of_the_projected_gains():
    curve = dict(zip(double_logistic.CURVE, (15.0, 30, 5, 20, 4, 0.5), strict=True))
    e0, gains = np.linspace(30, 85, 12), np.linspace(3, 0, 12)
    mean, sd = double_logistic.step_law(curve | {"omega": 1.0}, e0)
    value = double_logistic_kernel.log_likelihood(
        np.array([*curve.values()])[:, None],
        np.ones(1),
        np.stack([e0, gains, sd**-2]),
        np.array([0.0, 12]),
    )[0]
    assert value == pytest.approx(-(((gains - mean) / sd) ** 2).sum() / 2)


def test_the_un_gap_has_the_coefficients_of_bayeslifes(wpp):
    series = Series.of(wpp, ())
    periods = series.take(~np.isin(series.codes, double_logistic.HIV_COUNTRIES)).periods
    expected = [-0.2929, 0.00463, 0.9610, 0.00572, -0.0744, 0.286, 2.35, 0.383]
    np.testing.assert_allclose(un_gap.maximum_likelihood(periods), expected, rtol=0.03)


def test_the_default_beats_bayeslife_from_2000(wpp):
    codes = pd.read_csv(REFERENCE / "bayeslife" / "from_2000.csv")["code"]
    scored = {"population": wpp["code"].isin(codes.unique()).to_numpy()}
    e0 = drawn(wpp.sel(year=slice(None, 2000)), 2020, bm.HierarchicalE0(sampler=BRIEF))[scored]
    outcome = wpp["e0"][scored].sel(year=e0["year"]).to_numpy()
    scores = score(e0.transpose("draw", ...).to_numpy(), outcome)
    assert (scores["crps"].mean(axis=(0, 2)) < 0.85 * np.array([1.081, 1.212])).all()
    assert scores["coverage95"].mean() > 0.92
