import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.models.mortality.counts.cells import Cells, Law
from support import BRIEF, ROOT, synthetic

# Villegas, Kaishev and Millossovich (2018): parameters, AIC and BIC.
STMOMO = {
    bm.PoissonLeeCarter: (119, 29866, 30518),
    bm.CairnsBlakeDowd: (102, 34698, 35257),
    bm.AgePeriodCohort: (162, 24469, 25357),
    bm.RenshawHaberman: (197, 21779, 22859),
    bm.M7: (229, 21406, 22661),
    bm.Plat: (211, 21624, 22780),
}


@pytest.mark.parametrize("model", STMOMO)
def test_the_maximum_is_stmomos(model, data_folder):
    data = bm.read_mortality(data_folder / "stmomo/EWMaleData.csv")
    found = model(ages=(55, 89), window=None, likelihood="binomial").maximum_likelihood(
        data, clip=3
    )
    assert found[["parameters", "aic", "bic"]].iloc[0].tolist() == pytest.approx(
        STMOMO[model], abs=1
    )


def test_the_binomial_is_scipys_on_initial_exposures():
    deaths, one = np.array([[4.0, 10]]), np.zeros(1)
    law = Law("binomial", False, Cells(one, one, one, deaths, np.array([[98.0, 45]])))
    logit = np.log([[0.05 / 0.95, 0.25]])
    expected = stats.binom.logpmf(deaths, [100, 50], [0.05, 0.2])
    np.testing.assert_allclose(law.log_density(deaths, law.mean(logit)), expected)
    assert np.exp(law.log_rate(logit))[0, 1] == pytest.approx(10 / 45)


@pytest.fixture(scope="module")
def golden():
    """Those born in 1935 to 1939 die 15% less than the cohorts about them."""
    data = synthetic().sel(sex=["male"])
    spared = (data["year"] - data["age"]).isin(range(1935, 1940))
    return data.assign(deaths=data["deaths"] * (1 - 0.15 * spared))


@pytest.mark.parametrize("model", [bm.RenshawHaberman, bm.M7, bm.Plat])
def test_a_golden_cohort_is_found_and_carried_into_the_future(model, golden):
    projection = model(likelihood="binomial", sampler=BRIEF).fit(golden, seed=1).project(2020, 100)
    log_rate = projection.quantity("log_rate").sel(year=2020).median("draw").squeeze()
    dip = log_rate.sel(age=83) - log_rate.sel(age=[79, 87]).mean()
    assert dip == pytest.approx(np.log(0.85), abs=0.04)
    spread = projection.quantity("c").std("draw").squeeze()
    assert spread[0] < spread[-1]


def test_a_model_without_cohorts_shows_them_in_its_residuals(golden, tmp_path):
    fit = bm.PoissonLeeCarter(ages=(55, 89), sampler=BRIEF).fit(golden, seed=1)
    check = fit.predictive_check().set_index("feature")
    assert check.at["correlation along a cohort", "share_below"] == 1
    projection = fit.project(2015, 20)
    assert projection.details["residual"].sel(year=2005, age=68) < -2
    bm.write_result(projection, tmp_path)
    assert "Deviance residuals, male" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_pension_fund_converges_at_once_and_hears_of_its_unused_ages():
    fit = bm.CairnsBlakeDowd().fit(bm.read_mortality(ROOT / "examples/pension.csv"), seed=1)
    assert fit.convergence.converged and not any("discarded" in note for note in fit.notes)
    assert any("ages 90-95 were not used" in note for note in fit.notes)


@pytest.mark.parametrize(
    "model, indices",
    [
        (bm.PoissonLeeCarter, ("k",)),
        (bm.CairnsBlakeDowd, ("k", "k2")),
        (bm.AgePeriodCohort, ("k",)),
    ],
)
def test_a_count_model_names_its_indices_and_gives_its_pymc_model(model, indices, utopia):
    assert model.index_names == indices
    spec, women = model(ages=(60, 65)), utopia.sel(sex=["female"])
    cells = Cells.of(women, spec.ages, (), 1)[0]
    for given in (women, cells):
        built, start = spec.pymc_model(given)
        assert set(built.named_vars) == set(spec.build(women).named_vars) >= set(indices)
        assert start and set(start) <= {each.name for each in built.free_RVs}
    with pytest.raises(bm.InputError, match="hold 2 series"):
        spec.pymc_model(utopia)
