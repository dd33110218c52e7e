import numpy as np
import pytest

import bayesmort as bm
from bayesmort.demography.counts import counts_of, observed_history, recent_years
from bayesmort.demography.decomposition import decompose
from bayesmort.demography.graduation import AGES, graduate, kannisto
from bayesmort.demography.life_table import life_expectancy
from bayesmort.demography.ungrouping import stand_in_exposure
from support import grouped, synthetic, true_rates

YEARS = range(1990, 2010)


def counts(data):
    return counts_of(recent_years(data, None)[0])


def test_kannisto_recovers_its_own_curve():
    m = 1 / (1 + np.exp(-0.13 * (AGES - 101)))
    exposure = np.full((1, 111), 1e6)
    np.testing.assert_allclose(
        kannisto(exposure * m[:111], exposure)[0, 80:], np.log(m[80:]), atol=1e-4
    )


def test_a_tiny_population_with_zeros_is_graduated_close_to_the_truth():
    tiny = counts(synthetic(size=2000))
    assert (tiny.deaths[0, 0, :, 1:30] == 0).mean() > 0.3
    error = (
        graduate(tiny.deaths[0, 0], tiny.exposure[0, 0])[:, 1:95]
        - np.log(true_rates(YEARS))[:, 1:95]
    )
    assert np.sqrt((error**2).mean()) < 0.2


def test_ungrouping_keeps_the_totals_and_the_life_expectancy(utopia):
    single, split = counts(utopia), counts(grouped(utopia, [0, 1, *range(5, 90, 5)]))
    for name in ("deaths", "exposure"):
        np.testing.assert_allclose(
            getattr(split, name)[..., 85:].sum(-1), getattr(single, name)[..., 85:].sum(-1)
        )
    e0 = [
        life_expectancy(np.exp(graduate(each.deaths[0, 0], each.exposure[0, 0])), "female")
        for each in (single, split)
    ]
    assert np.abs(e0[0] - e0[1]).max() < 0.3


@pytest.mark.parametrize("size", [5e3, 2e5])
def test_the_size_of_a_population_shows_in_the_roughness_of_its_rates(size):
    data = synthetic(size=size).isel(population=0, sex=0)
    rate = (data["deaths"] / data["exposure"]).to_numpy()
    assert stand_in_exposure(rate, AGES[:111], np.ones(111))[0, 20] == pytest.approx(size, rel=0.45)


def test_the_indices_stated_noise_is_their_scatter_over_poisson_samples():
    data = synthetic(size=2e4, years=range(1950, 2050))
    exposure = (
        data["exposure"]
        .isel(year=50, drop=True)
        .broadcast_like(data["exposure"])
        .transpose(*data["exposure"].dims)
    )
    deaths = np.random.default_rng(0).poisson(exposure * true_rates([2000]))
    parts = decompose(counts(data.assign(exposure=exposure, deaths=exposure.copy(data=deaths))))
    stated = np.sqrt(np.einsum("tii->ti", parts.move_noise[0, 0]).mean(axis=0))
    np.testing.assert_allclose(parts.moves[0, 0].std(axis=0), stated, rtol=0.2)


def test_indices_stay_finite_without_a_trend(utopia):
    still = utopia.copy(deep=True)
    still["deaths"][:] = np.random.default_rng(0).poisson(still["exposure"] * true_rates([2000]))
    assert abs(bm.estimate_indices(still)["k"]).max() < 20


def test_a_baseline_without_infant_deaths_borrows_them(utopia):
    town = synthetic(size=300)
    town["deaths"].loc[{"age": 0, "year": slice(2005, None)}] = 0
    parts = decompose(counts(town))
    # Four deaths are lent where eight were expected, at a level that the zeros have cut by a fifth.
    assert np.exp(parts.a[0, 0, 0]) == pytest.approx(true_rates([2007])[0, 0] * 0.8 / 3, rel=0.3)
    surprise = np.diff(parts.moves[..., 0]) / np.sqrt(2 * parts.move_noise[:, :, 1:, 0, 0])
    assert np.abs(surprise).max() < 4


def test_infants_are_told_apart_in_a_first_group_of_five_years(utopia):
    data = grouped(utopia, range(0, 95, 5))
    split = counts(data)
    rate = split.deaths[..., :5].sum(axis=2) / split.exposure[..., :5].sum(axis=2)
    np.testing.assert_allclose(rate[0, 0, 0], true_rates(YEARS)[:, 0].mean(), rtol=0.15)
    assert (rate[..., 0] > 5 * rate[..., 1]).all() and "not observed" in " ".join(split.notes)
    np.testing.assert_allclose(split.deaths[..., :5].sum(-1), data["deaths"].sel(age=0))


def test_an_open_group_of_unknown_growth_is_noted(utopia):
    data = grouped(utopia, [0, 1, *range(5, 85, 5)])
    rates = (data["deaths"] / data["exposure"]).to_dataset(name="rate")
    noted = [
        "No correction for growth" in " ".join(counts(each).notes)
        for each in (data, rates, data.sel(year=[2009]))
    ]
    assert noted == [False, True, True]


@pytest.mark.parametrize("size, first", [(2e5, 95), (200, 80), (3500, None)])
def test_observed_rates_are_smooth_from_where_either_sex_has_100_deaths(size, first):
    found = counts(synthetic(size=size, years=[2000]))
    deaths, exposure = found.deaths[0, :, 0], found.exposure[0, :, 0]
    if first is None:
        first = next(age for age in range(80, 95) if deaths[:, age].min() <= 100)
        assert 80 < first < 95
    rate = observed_history(found)["rate"].to_numpy()[0, :, 0]
    np.testing.assert_allclose(rate[:, :first], deaths[:, :first] / exposure[:, :first])
    logit = np.log(rate[:, first:110] / (1 - rate[:, first:110]))
    np.testing.assert_allclose(np.diff(logit, 2), 0, atol=1e-9)


def test_twelve_periods_of_five_years_are_all_kept():
    data, notes = recent_years(synthetic(years=range(1962, 2018, 5)), 41)
    assert data.sizes["year"] == 12 and not any("last" in note for note in notes)
    assert not any("incomplete" in note for note in counts_of(data).notes)
