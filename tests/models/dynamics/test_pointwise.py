"""The likelihood by year, against closed forms and the sampler's kernel."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.models.dynamics import gaussian_likelihood
from bayesmort.models.dynamics.index_laws import Index
from bayesmort.models.dynamics.joint_indices import IndexModel
from support import synthetic


def test_a_random_walks_terms_are_those_of_its_steps():
    k = np.cumsum(np.random.default_rng(0).normal(-1, 0.8, 12))
    k[[0, 5]] = np.nan
    values = k[None, None, :, None]
    labels = ["A"], ["total"], np.arange(12)
    laws = [Index("k", -40)], [bm.RandomWalk(transitory=False)]
    model = IndexModel(*laws, *labels, values, np.zeros((*values.shape, 1)))
    (found,) = model.log_likelihoods({"drift": np.array([[-1.2]]), "volatility": np.array([[0.7]])})
    known = np.flatnonzero(np.isfinite(k))
    expected, years = np.zeros(12), np.diff(known)
    expected[known[1:]] = stats.norm(-1.2 * years, 0.7 * years**0.5).logpdf(np.diff(k[known]))
    np.testing.assert_allclose(found[0], expected, atol=1e-3)


def test_pooled_terms_are_what_each_year_adds_to_the_kernel():
    model = bm.TVF()._part(synthetic("A", "B", "C", years=range(2011, 2022))).indices
    p = model.terms.draw_prior(np.random.default_rng(0), 2)
    panels, drift = model._numeric(p)
    for part, found in enumerate(model.log_likelihoods(p)):
        seen = model.observations[part]
        mean = drift * model._past_basis(part)
        residual = (seen.centred(seen.values - mean) - panels[part].episode.past_mean(11, np))[1]
        lag = np.arange(11.0)[:, None, None]
        inputs = panels[part].kernel_inputs(lag, seen.filled_noise, np.ones(11), np)
        own, shared, scale, noise, common, late, episode = (each[1] for each in inputs)
        totals = []
        for t in range(1, 12):
            struck = late[: max(t - 9, 0), : max(t - 9, 0)], episode
            given = own[:t], shared[:t], scale, noise[:, :t], common[:t], *struck, residual[:, :t]
            totals.append(
                gaussian_likelihood.log_likelihood(*(x.copy() for x in given), seen.level)[0]
            )
        assert found[1, 1:] == pytest.approx(np.diff(totals), abs=2e-3)
