import numpy as np
import pytest
from scipy.optimize import brentq

from bayesmort.data.calendar import span_means, span_weights
from bayesmort.demography.cohort_component import Step, age_structure, aged, cohort_residual
from bayesmort.demography.components import Fertility
from bayesmort.demography.life_table import grouped_survival, life_table, survival_ratios
from bayesmort.demography.migrants import Acted, MigrationSchedule, Rule, balanced, faded
from support import true_rates

RATES = true_rates([2000])[0]
TABLE = life_table(RATES, "female")
GIRLS = np.full((1, 1, 1), 1 / 2.05)


def step_of(width, tfr):
    """For women alone, with even fertility at ages 20 to 39."""
    ages = np.arange(0, 111, width)
    survival = grouped_survival(survival_ratios(RATES, "female"), width, len(ages))
    fertility = tfr / 20 * ((ages >= 20) & (ages < 40))
    return Step(width, survival[None, None, None], fertility[None, None, None], GIRLS), ages


def nobody(before, after):
    return 0 * after


@pytest.mark.parametrize("width", [1, 5])
@pytest.mark.parametrize("tfr", [1.3, 4.0])
def test_a_population_becomes_lotkas_stable_one(width, tfr):
    daughters = tfr / 20 / 2.05 * TABLE["L"][20:40]
    r = brentq(lambda r: daughters @ np.exp(-r * np.arange(20.5, 40)) - 1, -0.1, 0.1)
    step, ages = step_of(width, tfr)
    count = np.ones((1, 1, 1, len(ages)))
    for _ in range(1500 // width):
        before = count / count.sum()
        count, _ = step.taken(before, nobody)
    # The mean of a step's two ends overstates births by (r × width)² / 8 in a generation.
    error = (r * width) ** 2 / 8
    assert np.log(count.sum()) / width == pytest.approx(r, abs=error / 25)
    stable = np.add.reduceat(TABLE["L"] * np.exp(-r * np.arange(0.5, 111)), ages)
    np.testing.assert_allclose(before.ravel(), stable / stable.sum(), atol=error)


@pytest.mark.parametrize("width", [1, 5])
def test_deaths_are_the_rates_times_the_years_lived(width):
    step, ages = step_of(width, 2.05 * 20 / TABLE["L"][20:40].sum())
    stationary = np.add.reduceat(TABLE["L"], ages)[None, None, None]
    after, (births, deaths, _) = step.taken(stationary, nobody)
    np.testing.assert_allclose(after, stationary)
    np.testing.assert_allclose([births, deaths], width * TABLE["L"] @ RATES)


def test_migrants_are_there_for_half_of_the_year():
    step, ages = step_of(1, 2.0)
    arrivals = 1000.0 * np.isin(ages, [30, 80])[None, None, None]
    after, (births, deaths, moved) = step.taken(0 * arrivals, lambda before, after: arrivals)
    # In continuous time, 500 years are lived at each of the two ages.
    assert births.item() == pytest.approx(500 * 0.1 / 2.05, rel=1e-3)
    infants = births.item() - after[..., 0].item()
    at_risk = 500 * (RATES[29:31].mean() + RATES[79:81].mean())
    assert deaths.item() - infants == pytest.approx(at_risk, rel=0.04)
    assert after.sum() == pytest.approx((moved + births - deaths).item())
    found = cohort_residual(0 * arrivals, after, step.survival)
    np.testing.assert_allclose(found, arrivals)


def test_the_indicators_do_not_depend_on_the_width():
    single, grouped = age_structure(np.ones(100)), age_structure(np.full(20, 5.0), 5)
    assert single == grouped and single["median_age"] == 50 and single["share_65_plus"] == 0.35


def test_a_flight_takes_exactly_its_number_and_leaves_no_group_negative():
    count, acted = np.random.default_rng(0).gamma(0.5, 100, (1, 2, 50, 21)), Acted()
    net = -0.8 * count.sum(axis=(1, 3))[:, None]
    schedule = MigrationSchedule(np.array([0.2, 0.8])[None, :, None], 0.06)
    moved = schedule.spread(count, net, 5, acted)
    np.testing.assert_allclose(moved.sum(axis=(1, 3)), net[:, 0])
    assert (count + moved > 0).all() and acted.where[Rule.EMPTY_AGE_GROUP].all()


def test_emigration_fades_as_a_place_empties_and_immigration_does_not():
    left = np.array([[[1, 0.5, 0.375, 0.2]]])
    for rate, shares in ((-10.0, [1, 1, 0.5, 0]), (10.0, [1, 1, 1, 1])):
        np.testing.assert_allclose(faded(np.array(rate), left, Acted())[0, 0] / rate, shares)


def test_given_migrants_are_kept_unless_the_others_cannot_make_up_for_them():
    found = balanced(
        np.array([[10.0, 10], [-30, -1], [5, 1]]), np.array([[True], [False], [False]])
    )
    np.testing.assert_allclose(found.sum(axis=0), 0, atol=1e-12)
    assert found[0, 0] == 10 and 0 < found[0, 1] < 10


def test_the_turnover_of_guest_workers_is_recovered_from_counts():
    true = MigrationSchedule(
        np.array([[0.25, 0.75], [0.5, 0.5]])[..., None], np.array([0.03, 0])[:, None, None]
    )
    counts = [np.tile(np.linspace(200, 10, 21), (2, 2, 1, 1))]
    for _ in range(3):
        older = aged(counts[-1]) + 200 * (np.arange(21) == 0)
        counts.append(older + true.spread(older, np.full((2, 1, 1), 100.0), 5, Acted()))
    found = MigrationSchedule.fitted(np.concatenate(counts, axis=2), np.ones(21), 5)
    np.testing.assert_allclose(found.turnover, true.turnover, atol=0.002)
    np.testing.assert_allclose(found.sex_shares, true.sex_shares, atol=0.02)


def test_mothers_grow_older_only_as_fertility_falls():
    tfr = np.tile(np.array([5.0, 3.05, 1.7])[:, None], (1, 1, 1, 5))
    early, late = np.tile([1.0, 0], (1, 5, 1)), np.array([[0, 1.0]])
    *_, (rates, _) = Fertility(tfr, early, np.ones((1, 5)), late).steps(5, 2)
    # After 25 years, at no pace, half the pace and the full one.
    np.testing.assert_allclose(5 * rates[0, 0, :, 0] / tfr[0, 0, :, 0], [1, 0.5**0.5, 0.5])
    np.testing.assert_allclose(5 * rates.sum(axis=-1), tfr[..., 0])


def test_a_period_has_one_middle_whichever_way_it_is_converted():
    years, labels = np.arange(2010, 2031), np.array([2013, 2018, 2023, 2028])
    periods = span_means((years + 0.5)[None], years, labels - 2.5, 5)
    np.testing.assert_allclose(periods[0], labels)
    np.testing.assert_allclose(
        span_means(periods, labels, years[3:17], 1, True)[0], years[3:17] + 0.5
    )


def test_a_span_is_missing_unless_at_most_its_last_half_year_is():
    weights = span_weights(np.array([2020, 2021]), 1, [2019.5, 2020.5, 2021.5, 2022], 1)
    np.testing.assert_array_equal(weights, [[np.nan] * 2, [0.5, 0.5], [0, 1], [np.nan] * 2])
