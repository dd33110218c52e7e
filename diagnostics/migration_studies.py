"""The migration figures of docs/world.md.

python diagnostics/migration_studies.py [scores] [annual]

`ship` refits the shipped world parameters, which any change to the model calls for.
"""

import sys

import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.data.wpp import WPP
from bayesmort.models.hierarchy.shipping import for_shipping
from bayesmort.models.migration.model import SHIPPED
from common import DATA, SHORT, run_parts, show

# bayesMig 1.0-0 with its default priors, on the same data.
BAYESMIG_CRPS = {1990: 3.975, 2000: 3.584}
SHOWN = ["model", "origin", "coverage80", "coverage95", "crps", "mae"]
MODELS = [bm.HierarchicalMigration(variant, sampler=SHORT) for variant in ("default", "un")]


def in_bayesmigs_units(wpp: WPP) -> xr.Dataset:
    """Per 1,000 of those who would be there at the end of the period without migration."""
    count = wpp.migration["count"]
    at_end = wpp.population["count"].sum(["sex", "age"]).sel(year=count["year"] + 2).to_numpy()
    return wpp.migration.assign(rate=1000 * count / (at_end - 5 * count))


def scores() -> None:
    data = in_bayesmigs_units(bm.read_wpp(DATA / "wpp2019"))
    table = bm.backtest(MODELS, data, list(BAYESMIG_CRPS), draws=2000).by("origin")[SHOWN]
    show("migration_scores", table.assign(ratio=table["crps"] / table["origin"].map(BAYESMIG_CRPS)))


def annual() -> None:
    """Data that played no part in choosing the model."""
    data, tables = bm.read_wpp(DATA / "wpp2024", period=1).migration, []
    for origin in (1995, 2005):
        result = bm.backtest(MODELS, data, [origin], draws=500)
        tables.append(result.by("origin")[SHOWN])
    show("migration_annual", pd.concat(tables))


def ship() -> None:
    data = {step: bm.read_wpp(DATA / "wpp2024", period=step).migration for step in (5, 1)}
    for (variant, step), shipped in SHIPPED.items():
        for vintage in shipped.vintages:
            fit = bm.HierarchicalMigration(variant).fit(data[step].sel(year=slice(vintage)), seed=0)
            print(shipped.path(vintage).name, fit.convergence, flush=True)
            result = for_shipping(fit.project(vintage + 5, draws=1), "migration_rate")
            result.save(shipped.path(vintage), force=True)


if __name__ == "__main__":
    run_parts(scores, annual, *[ship] * ("ship" in sys.argv))
