"""Simulation-based calibration of the default mortality model (Talts et al. 2018).

Parameters are drawn from the prior, synthetic series from the parameters, and the posterior from
the series. If the likelihood, its sampler and the projection are right, each true value's rank
among its posterior draws is uniform. That includes the indices of the tenth year ahead.

    python diagnostics/calibration.py [REPLICATES]
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import bayesmort as bm
from bayesmort.demography.decomposition import BAND_STARTS
from bayesmort.inference.parameter_table import flat_draws
from bayesmort.models.dynamics.joint_indices import IndexModel
from bayesmort.models.mortality.tvf.model import INDICES
from bayesmort.models.mortality.tvf.residual_by_age import ResidualModel
from bayesmort.runtime.parallel import run_jobs
from common import BOTH, show

YEARS, AHEAD, THINNING = 16, 10, 10
SAMPLER = bm.Sampler(draws=390, tune=150, chains=1, retries=0)
KEPT = SAMPLER.draws // THINNING


def _ranks(model: object, truth: dict, seed: int) -> tuple[dict[str, int], dict]:
    posterior = model.run("indices", "the indices").sample(SAMPLER, seed).posterior
    draws = {name: values[::THINNING] for name, values in flat_draws(posterior).items()}
    ranks = {}
    for name, values in draws.items():
        for i, column in enumerate(values.reshape(KEPT, -1).T[:3]):
            ranks[f"{name}[{i}]"] = int((column < truth[name].ravel()[i]).sum())
    return ranks, draws


def replicate(seed: int) -> dict[str, int]:
    rng = np.random.default_rng(seed)
    shape = (2, 2, YEARS + AHEAD, 3)
    noise = np.broadcast_to(np.diag([0.5, 0.04, 0.002]) ** 2, (*shape, 3)).copy()
    noise[:, :, YEARS:] = 0
    whole = IndexModel(
        INDICES,
        [bm.LocalTrend()] * 3,
        ["A", "B"],
        BOTH,
        np.arange(shape[2]),
        np.zeros(shape),
        noise,
        True,
    )
    truth = whole.terms.draw_prior(rng, 1)
    series = whole.replicate(truth, rng)[:, :, 0]
    past = replace(
        whole, years=whole.years[:YEARS], values=series[:, :, :YEARS], noise=noise[:, :, :YEARS]
    )
    ranks, draws = _ranks(past, truth, seed)
    future = sum(each[0, 0, :, -1] for each in past.simulate(draws, rng, AHEAD))
    ranks |= {
        f"future {index.name}": int((future[:, i] < series[0, 0, -1, i]).sum())
        for i, index in enumerate(INDICES)
    }

    zeros = np.zeros((1, 2, YEARS, len(BAND_STARTS)))
    residual = ResidualModel(["A"], BOTH, np.arange(YEARS), zeros, zeros + 0.02**2)
    truth = residual.terms.draw_prior(rng, 1)
    return (
        ranks
        | _ranks(replace(residual, values=residual.replicate(truth, rng)[:, :, 0]), truth, seed)[0]
    )


def main(replicates: int) -> None:
    ranks = pd.DataFrame(
        dict(run_jobs({seed: partial(replicate, seed) for seed in range(replicates)}))
    ).T
    p = ranks.apply(lambda column: stats.chisquare(np.bincount(column // 4, minlength=10)).pvalue)
    table = pd.DataFrame({"inside80": ((ranks >= 4) & (ranks < 36)).mean(), "p_uniform": p})
    show("calibration", table.rename_axis("quantity").reset_index())
    print(
        f"{replicates} replicates, {len(p)} quantities; mean 80% coverage "
        f"{table['inside80'].mean():.3f}"
    )
    print(f"p < 0.05 for {(p < 0.05).sum()} (expected {0.05 * len(p):.1f}); least p {p.min():.4f}")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 200)
