"""The fertility scorecard of docs/validation.md.

python diagnostics/fertility_scorecard.py [protocol] [paper_origins] [annual]
"""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.diagnostics.scorecard import Backtest
from bayesmort.diagnostics.scores import score
from common import DATA, SHORT, run_parts, show

SHOWN = ["n", "coverage80", "coverage95", "crps", "mae", "bias"]
LEAST_COUNTRIES = 4
# Shared shocks do not average out over countries, so 1,000 draws leave the third digit in doubt.
DRAWS = 5000


class Recording:
    """A model that keeps its projections, so that regional means can be scored as well."""

    def __init__(self, model: object) -> None:
        self.model, self.projections = model, []

    def fit(self, data: xr.Dataset, seed: int) -> SimpleNamespace:
        fit = self.model.fit(data, seed=seed)

        def project(**request: int) -> bm.Projection:
            self.projections.append(fit.project(**request))
            return self.projections[-1]

        return SimpleNamespace(project=project, convergence=fit.convergence)


def regional(projection: bm.Projection, data: xr.Dataset) -> dict[str, float]:
    """Scores for the unweighted mean TFR of each UN subregion."""
    region, tfr = projection.details["un_region"].to_numpy(), projection.trajectories["tfr"]
    later = data["tfr"].sel(year=tfr["year"]).to_numpy()
    members = [
        region == name for name in np.unique(region) if (region == name).sum() >= LEAST_COUNTRIES
    ]
    draws = np.stack([tfr.to_numpy()[each].mean(axis=0) for each in members], axis=1)
    found = score(draws, np.array([later[each].mean(axis=0) for each in members]))
    return {name: found[name].mean() for name in SHOWN[1:]}


def scored(
    name: str, file: str, origins: list[int], variants: list[str], **settings: bm.Sampler
) -> Backtest:
    data = bm.read_fertility(DATA / file)
    models = {variant: Recording(bm.HierarchicalTFR(variant, **settings)) for variant in variants}
    result = bm.backtest(
        {**models, "no-change": bm.NoChange()}, data, origins, draws=DRAWS, workers=1
    )
    show(name, result.by("origin")[["model", "origin", *SHOWN]], 4)
    show(
        f"{name}_low",
        result.by("origin", "group").query("group == 'under 2.1'")[["model", "origin", *SHOWN]],
        4,
    )
    rows = [
        {"model": variant, "origin": origin} | regional(projection, data)
        for variant, model in models.items()
        for origin, projection in zip(origins, model.projections, strict=True)
    ]
    show(f"{name}_regions", pd.DataFrame(rows))
    show(f"{name}_fits", result.fits)
    return result


def protocol() -> None:
    scored("fertility", "wpp2019/tfr.txt", [1990, 2000], ["default", "un2019", "un2010"])


def paper_origins() -> None:
    scored(
        "fertility_paper",
        "wpp2019/tfr.txt",
        [1980, 1995],
        ["default", "un2019", "un2010"],
        sampler=SHORT,
    )


def annual() -> None:
    result = scored(
        "fertility_annual", "wpp2024/tfr.txt", [2000, 2010], ["default", "un2019"], sampler=SHORT
    )
    last = result.by("origin", "group", "year").query("group == 'under 2.1' and year == 2023")
    show("fertility_annual_2023", last[["model", "origin", *SHOWN]])


if __name__ == "__main__":
    run_parts(protocol, paper_origins, annual)
