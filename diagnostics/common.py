"""What the studies share: where the data lie, and how a table is shown and kept."""

import os
import sys
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.notes import Code, coded
from bayesmort.runtime.parallel import Failure, run_jobs

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("BAYESMORT_DATA", ROOT.parent / "shared" / "data"))
REFERENCE = ROOT / "tests" / "reference"
RESULTS = ROOT / "diagnostics" / "results"
PANEL = ["JPN", "SWE", "FRATNP", "USA", "AUS", "ITA", "NLD", "DNK", "CAN", "ESP"]
BOTH = ["female", "male"]
STRESS = ["ISL", "LUX", "LTU"]
# Enough draws for a score, though not for our verdict on every single parameter.
SHORT = bm.Sampler(draws=400, tune=250, chains=2, retries=0)
# The same for the mortality models, whose few parameters mix faster.
QUICK = bm.Sampler(draws=200, tune=150, chains=2, target_accept=0.8, retries=0)
ORIGINS = [1990, 1995, 2000, 2005]


def hmd(codes: list[str]) -> xr.Dataset:
    return bm.read_mortality([DATA / "hmd" / code for code in codes]).sel(sex=BOTH)


def show(name: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table, and keep it in diagnostics/results."""
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False)
    print(f"\n{name}\n{table.round(digits).to_string(index=False)}", flush=True)


def gathered(jobs: Mapping[object, Callable[[], object]]) -> list:
    results = dict(run_jobs(jobs))
    if failures := [each for each in results.values() if isinstance(each, Failure)]:
        raise RuntimeError(failures[0].message)
    return [results[key] for key in jobs]


def health(projection: bm.Projection) -> dict[str, object]:
    found = projection.convergence
    return {
        "converged": found.converged,
        "repeated": len(coded(projection.notes, Code.RETRIED)),
        "rhat": found.rhat,
        "ess": min(found.ess_bulk, found.ess_tail),
        "worst": found.worst,
        "impossible": found.impossible,
    }


def run_parts(*parts: Callable[[], None]) -> None:
    """Run the parts named on the command line, or all of them."""
    named = {part.__name__: part for part in parts}
    if unknown := set(sys.argv[1:]) - set(named):
        sys.exit(f"Unknown part {unknown.pop()}. Choose from: {', '.join(named)}.")
    for name in sys.argv[1:] or named:
        named[name]()
