"""The checks that the source papers give for their models and analyses."""

import numpy as np
import pandas as pd
import pytest

import bayesmort as bm
from bayesmort.demography import laws
from bayesmort.demography.comparison import improvement_and_age_increase
from bayesmort.demography.graduation import AGES
from bayesmort.demography.lee_carter import lee_carter, rotation_weight, ultimate_b
from bayesmort.demography.lifespan import modal_age
from bayesmort.demography.linear_difference import linear_difference
from support import REFERENCE


@pytest.fixture(scope="module")
def analysis(japanese_women):
    return bm.analyze(japanese_women)


def test_lee_carter_is_the_first_singular_pair():
    rng = np.random.default_rng(0)
    log_rate = np.outer(np.arange(20), -rng.random(30)) + rng.normal(0, 0.3, (20, 30))
    a, b, k, shares = lee_carter(log_rate, 3)
    u, s, v = np.linalg.svd(log_rate - log_rate.mean(axis=0), full_matrices=False)
    assert b[0].sum() == pytest.approx(1) and np.abs(k.sum(axis=0)).max() < 1e-9
    np.testing.assert_allclose(k @ b, u[:, :3] * s[:3] @ v[:3], atol=1e-9)
    np.testing.assert_allclose(shares, s[:3] ** 2 / (s**2).sum())


def test_rotation_starts_at_80_and_is_complete_at_102():
    np.testing.assert_allclose(
        rotation_weight(np.array([75, 80, 91, 102, 105])), [0, 0, 0.5**0.5, 1, 1], atol=1e-8
    )
    ultimate = ultimate_b(np.linspace(2, 0.2, 111))
    assert np.ptp(ultimate[:71]) < 1e-12 and ultimate.sum() == pytest.approx(1)


@pytest.mark.parametrize("modified", [False, True])
def test_ld_recovers_an_exact_linear_difference(modified):
    baseline, f, g = np.linspace(50, 120, 99), np.array([-9.0, 2.0]), np.array([0.06, -0.01])
    np.testing.assert_allclose(
        linear_difference((baseline + f[:, None]) / (1 - g[:, None]), baseline, modified), [f, g]
    )


def test_kannisto_curves_give_a_tau_that_is_linear_in_age():
    t = np.arange(9)[:, None]
    log_rate = -np.logaddexp(0, -(0.11 + 0.001 * t) * (AGES - 100 - 0.1 * t))
    tau = improvement_and_age_increase(log_rate, t[:, 0])[1][4, 15:]
    age = np.arange(len(tau))
    assert (
        np.ptp(tau) > 0.3 and np.abs(np.polyval(np.polyfit(age, tau, 1), age) - tau).max() < 0.005
    )


def test_the_order_of_the_five_models(analysis):
    rmse = analysis.fit.set_index("model")["rmse"]
    assert rmse["LC"] < rmse["PH"] and max(rmse["HL"], rmse["LD"]) < rmse["HS"]


def test_ld_has_fewer_cells_outside_the_binomial_interval_from_75(analysis):
    old = analysis.binomial.query("age >= 75")
    assert old["LD"].mean() < old["LC"].mean() and analysis.verdicts["Japan, female"].startswith(
        "Shifting"
    )


def test_shift_leads_the_rise_of_the_modal_age_from_1980_to_2000(analysis):
    table = analysis.modal_age.set_index("year")
    parts = table.loc[1981:2000, ["shift", "compression", "remainder"]].sum()
    assert parts.sum() == pytest.approx(table["modal_age_ld"][2000] - table["modal_age_ld"][1980])
    assert parts["shift"] > parts.sum() / 2 and abs(parts["remainder"]) < 0.1 * parts.sum()


def test_the_modal_age_of_a_gompertz_curve():
    assert modal_age(2e-5 * np.exp(0.1 * (AGES[:111] + 0.5))) == pytest.approx(
        np.log(0.1 / 2e-5) / 0.1, abs=0.05
    )


def test_rectangularization_indices_are_the_printed_ones(japan):
    printed = pd.read_csv(REFERENCE / "ishii2008/rectangularization.csv", index_col=["sex", "year"])
    ours = (
        bm.analyze(japan)
        .rectangularization.set_index(["sex", "year"])
        .loc[printed.index, printed.columns]
    )
    gap = (ours / printed - 1).abs().median()
    assert (gap[["FR", "FD", "IQR"]] < 0.01).all() and (gap[["SC", "QP", "PI"]] < 0.08).all()


@pytest.mark.parametrize("name", laws.LAWS)
def test_each_law_recovers_known_parameters(name):
    law = laws.LAWS[name]
    truth = {
        key: value * (1.02 if key in ("b", "H") else 0.8) for key, value in law.typical.items()
    }
    ages = np.arange(law.ages[0], law.ages[1] + 1)
    exposure = np.full(len(ages), 1e7)
    found = laws.fit_rates(name, ages, exposure * law.rate(ages + 0.5, **truth), exposure)
    assert {key: found[key] for key in truth} == pytest.approx(truth, rel=0.01)


def test_laws_and_brass_from_data(utopia):
    shifting = bm.fit_law(utopia, "shifting_logistic", year=2000, ages=(25, 100))
    np.testing.assert_allclose(shifting["b"], 0.11, rtol=0.02)
    assert (bm.fit_law(utopia, "brass")["alpha"] < -0.1).all()
    standard = np.linspace(0.99, 0.05, 50)
    survivors = 1 / (1 + np.exp(2 * (-0.4 + 1.2 * 0.5 * np.log(1 / standard - 1))))
    assert laws.brass(survivors, standard) == pytest.approx({"alpha": -0.4, "beta": 1.2})
