"""The three routes to NUTS: whether they agree, and what each costs. For docs/performance.md.

python diagnostics/backends.py [mortality] [plain] [fertility] [control]

Times are of the processor and not of the clock, so a busy machine changes them less. "nutpie" is
`nutpie.compile_pymc_model`; its second run finds PyTensor's cache warm. "plain" is the same
compiler on the plain model, with `accelerate=False`.
"""

import time
import warnings
from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from common import run_parts, show

SAMPLER = bm.Sampler(draws=500, tune=300, chains=2, target_accept=0.9, retries=0)


def _means_and_errors(fit: bm.Fit) -> np.ndarray:
    posterior = fit.to_arviz(pointwise=False)["posterior"]
    posterior = xr.Dataset(dict(posterior.data_vars))
    both = posterior.mean(["chain", "draw"]), az.mcse(posterior, method="mean")
    return np.array([np.concatenate([np.ravel(x[name]) for name in posterior]) for x in both])


def _compare(name: str, model: bm.TVF | bm.HierarchicalTFR, data: xr.Dataset, *routes: str) -> None:
    """z is a parameter's mean less that on the tape, over the Monte Carlo error of the two."""
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the figures are in the table
    replace(model, sampler=bm.Sampler(10, 10, 2, retries=0)).fit(data, seed=0)  # loads the kernels
    rows, tape = [], None
    for seed, backend in enumerate(("tape", *routes), 1):
        started = time.process_time()
        route = {"accelerate": False} if backend == "plain" else {"backend": backend}
        fit = replace(model, sampler=replace(SAMPLER, **route)).fit(data, seed=seed)
        row = {"backend": backend, "cpu_seconds": time.process_time() - started}
        row |= {key: getattr(fit.convergence, key) for key in ("rhat", "ess_bulk", "divergences")}
        found = _means_and_errors(fit)
        if tape is None:
            tape = found
        else:
            z = (found[0] - tape[0]) / np.hypot(found[1], tape[1])
            row |= {"parameters": len(z), "rms_z": np.sqrt(np.mean(z**2)), "max_z": abs(z).max()}
        rows.append(row)
    show(f"backends_{name}", pd.DataFrame(rows))


def mortality() -> None:
    _compare("mortality", bm.TVF(), bm.example_data("japan_indices"), "nutpie", "nutpie", "pymc")


def plain() -> None:
    recent = bm.example_data("japan_indices").isel(year=slice(-20, None))
    _compare("plain", bm.TVF(), recent, "plain")


def _countries() -> xr.Dataset:
    return bm.example_data("world_tfr5").isel(population=slice(None, None, 9))


def fertility() -> None:
    _compare("fertility", bm.HierarchicalTFR(), _countries(), "nutpie", "pymc")


def control() -> None:
    """What z looks like when only the seed differs."""
    _compare("control", bm.HierarchicalTFR(), _countries(), "tape", "tape", "tape")


if __name__ == "__main__":
    run_parts(mortality, plain, fertility, control)
