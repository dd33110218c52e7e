import numpy as np
import pytest

import bayesmort as bm
from bayesmort.demography.counts import counts_of, recent_years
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
    stated = np.sqrt(np.einsum("tii->ti", parts.index_noise[0, 0]).mean(axis=0))
    np.testing.assert_allclose(parts.indices[0, 0].std(axis=0), stated, rtol=0.2)


def test_indices_stay_finite_without_a_trend(utopia):
    still = utopia.copy(deep=True)
    still["deaths"][:] = np.random.default_rng(0).poisson(still["exposure"] * true_rates([2000]))
    assert abs(bm.estimate_indices(still)["k"]).max() < 20
