"""The likelihood, whole and by year, against closed forms and dense algebra."""

import numpy as np
import pytest
from scipy import stats

import bayesmort as bm
from bayesmort.inference.accelerators.likelihoods import pooled_likelihood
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


def dense(panel, seen, ahead):
    """The first draw's covariance of the past, and that of its lasting part with later years."""
    own, shared, scale, noise, common, late, episode = (
        x[0] for x in panel.covariances(seen, ahead)
    )
    series, years, _ = seen.values.shape
    struck = np.pad(late, (years - len(late), 0))

    def lasting(c, t, e, s):
        by_lag = (c == e) * (scale[c] ** 2 * own + np.diag(100 * seen.level))
        by_lag = by_lag + shared if len(shared) else by_lag
        return by_lag[t - s] if t >= s else by_lag[s - t].T

    def passing(c, t, e, s):
        yearly = (t == s) * (common[t] + (c == e) * noise[c, t])
        return yearly + struck[t, s] * (episode[-1] + (c == e) * episode[c])

    cells = list(np.ndindex(series, years))
    past = np.block([[lasting(*a, *b) + passing(*a, *b) for b in cells] for a in cells])
    return past, np.hstack([lasting(series - 1, years + ahead - 1, *b) for b in cells])


MODELS = {
    "trend": bm.TVF(),
    "walks": bm.TVF(k=bm.RandomWalk(), S=bm.RandomWalk(), g=bm.RandomWalk(), pandemic=()),
    "autoregressions": bm.TVF(S=bm.Regression(), g=bm.AR1(), pandemic=(2011, 2012), shocks=[2016]),
}


@pytest.fixture(scope="module", params=[(m, n) for m in MODELS for n in ("A", "ABCDEFGH")], ids=str)
def panels(request):
    name, populations = request.param
    part = MODELS[name]._part(synthetic(*populations, years=range(2011, 2024)))
    model, rng = part.indices, np.random.default_rng(0)
    found = list(
        zip(model._numeric(model.terms.draw_prior(rng, 1))[0], model.observations, strict=True)
    )
    if populations == "A":
        model = part.residual
        by_age = model._panels(model.terms.draw_prior(rng, 1), np, model._band)
        found.append((by_age[1], model.observations[1]))
    return found


def test_the_banded_kernel_is_the_dense_normal_of_the_yearly_changes(panels):
    for panel, seen in panels:
        (series, years, d), residual = seen.values.shape, seen.centred(seen.values)
        change = np.kron(np.kron(np.eye(series), np.diff(np.eye(years), axis=0)), np.eye(d))
        covariance, y = change @ dense(panel, seen, 0)[0] @ change.T, change @ residual.ravel()
        expected = np.linalg.slogdet(2 * np.pi * covariance)[1] + y @ np.linalg.solve(covariance, y)
        inputs = [x[0].copy() for x in panel.kernel_inputs(residual[None], years, np)]
        found = panel.kernel(seen).log_likelihood(*inputs, seen.filled_noise)[0]
        assert found == pytest.approx(-expected / 2, rel=1e-4)


@pytest.mark.parametrize("accelerate", [True, False])
def test_a_future_moves_with_the_past_as_its_conditional_mean_does(panels, accelerate):
    for panel, seen in panels:
        shift = seen.unit * np.random.default_rng(1).normal(0, 0.05, seen.values.shape)
        one, other = (
            panel.condition(np.random.default_rng(2), seen, mean, 5, accelerate)[0]
            for mean in (0.0, -shift)
        )
        past, ahead = dense(panel, seen, 5)
        expected = ahead @ np.linalg.solve(past, shift.ravel())
        np.testing.assert_allclose(
            (other - one)[0, -1, -1] / seen.unit, expected / seen.unit, atol=1e-4
        )


def test_yearly_terms_add_up_to_the_kernel():
    model = bm.TVF()._part(synthetic("A", "B", "C", years=range(2011, 2022))).indices
    p = model.terms.draw_prior(np.random.default_rng(0), 2)
    panels, drift = model._numeric(p)
    for part, found in enumerate(model.log_likelihoods(p)):
        seen, panel = model.observations[part], panels[part]
        residual = seen.values - drift * model._past_basis(part) - panel.episode.past_mean(11, np)
        inputs = [x[1].copy() for x in panel.kernel_inputs(residual, 11, np)]
        total = pooled_likelihood.log_likelihood(*inputs, seen.filled_noise)[0]
        assert found[1].sum() == pytest.approx(total, abs=2e-2)
