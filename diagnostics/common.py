"""What the studies share: where the data lie, and how a table is shown and kept."""

import os
from pathlib import Path

import pandas as pd
import xarray as xr

import bayesmort as bm

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("BAYESMORT_DATA", ROOT.parent / "shared" / "data"))
REFERENCE = ROOT / "tests" / "reference"
RESULTS = ROOT / "diagnostics" / "results"
PANEL = ["JPN", "SWE", "FRATNP", "USA", "AUS", "ITA", "NLD", "DNK", "CAN", "ESP"]
STRESS = ["ISL", "LUX", "LTU"]
ORIGINS = [1990, 1995, 2000, 2005]


def hmd(codes: list[str]) -> xr.Dataset:
    return bm.read_mortality([DATA / "hmd" / code for code in codes]).sel(sex=["female", "male"])


def show(name: str, table: pd.DataFrame, digits: int = 3) -> None:
    """Print a table, and keep it in diagnostics/results."""
    RESULTS.mkdir(exist_ok=True)
    table.to_csv(RESULTS / f"{name}.csv", index=False)
    print(f"\n{name}\n{table.round(digits).to_string(index=False)}", flush=True)
