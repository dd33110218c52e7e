"""The verdict on a large posterior, against ArviZ's figures for every one of its cells."""

import arviz
import numpy as np
import pytest
import xarray as xr
from scipy.signal import lfilter

from bayesmort.diagnostics.convergence import assess

STATS = xr.Dataset({"diverging": (("chain", "draw"), np.zeros((4, 501), bool))})


def posterior(seed):
    rng = np.random.default_rng(seed)
    cells = [lfilter([1], [1, -p], rng.standard_t(5, (4, 501))) for p in rng.uniform(0, 0.6, 200)]
    return xr.Dataset({"x": (("chain", "draw", "cell"), np.stack(cells, axis=-1))})


@pytest.mark.parametrize("seed", range(3))
def test_the_figures_are_the_worst_of_all_cells(seed):
    draws = posterior(seed)
    found = assess(draws, STATS)
    assert found.rhat == pytest.approx(float(arviz.rhat(draws)["x"].max()))
    assert found.ess_bulk == pytest.approx(float(arviz.ess(draws, method="bulk")["x"].min()))
    tail = arviz.ess(draws, method="tail", prob=(0.05, 0.95))
    assert found.ess_tail == pytest.approx(float(tail["x"].min()))


FAULTS = {
    "a chain elsewhere": lambda x: x + [[1], [0], [0], [0]],
    "a wider chain": lambda x: x * [[3], [1], [1], [1]],
    "a stuck chain": lambda x: x * [[0], [1], [1], [1]],
    "never moved": lambda x: 0 * x,
    "a missing draw": lambda x: np.where(x == x.max(), np.nan, x),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_one_bad_cell_among_hundreds_is_found(fault):
    values = np.random.default_rng(0).standard_normal((4, 501, 301))
    dims = ("chain", "draw", "cell")
    draws = xr.Dataset({"x": (dims, values[..., 1:]), "y": (dims[:2], values[..., 0])})
    assert assess(draws, STATS).converged
    draws["x"][..., 77] = FAULTS[fault](values[..., 78])
    found = assess(draws, STATS)
    assert (found.converged, found.worst) == (False, "x")
