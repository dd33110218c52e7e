"""The source papers' own figures beside ours, for docs/classic-models.md.

    python diagnostics/paper_checks.py [comparison] [age_shifting] [cohort] [poisson]

`poisson` compares with the package pystmomo, which must be installed for it.
"""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from common import BOTH, DATA, REFERENCE, run_parts, show


def japan(sex: str, first: int, last: int) -> xr.Dataset:
    return bm.read_mortality(DATA / "jmd").sel(sex=[sex], year=slice(first, last))


def comparison() -> None:
    analysis = bm.analyze(japan("female", 1970, 2010))
    show("five_models", analysis.fit)
    outside = analysis.binomial
    show("binomial", outside.groupby(outside["age"] // 5 * 5)[["LC", "LD"]].mean().reset_index(), 2)
    modes = analysis.modal_age.dropna()
    show(
        "modal_age",
        modes.groupby((modes["year"] - 1) // 10 * 10)[
            ["change", "shift", "compression", "remainder"]
        ]
        .sum()
        .reset_index(),
        2,
    )
    printed = pd.read_csv(REFERENCE / "ishii2008/rectangularization.csv", index_col=["sex", "year"])
    ours = bm.analyze(bm.read_mortality(DATA / "jmd").sel(sex=BOTH)).rectangularization.set_index(
        ["sex", "year"]
    )
    gap = 100 * (ours.loc[printed.index, printed.columns] / printed - 1).abs()
    show("rectangularization_gap_percent", gap.agg(["median", "max"]).reset_index(), 2)


def age_shifting() -> None:
    """The paper lowers k by hand until e0 is 90, 94 and 97; a constant drift does the same."""
    rows = []
    for model in (bm.AgeShifting(k=bm.RandomWalk()), bm.Komatsu(k=bm.RandomWalk())):
        projection = model.fit(japan("female", 1970, 2005), seed=1).project(2120, draws=500)
        e0, iqr = (projection.summary(name)["median"] for name in ("e0", "IQR"))
        rows.append(
            {"model": model.name}
            | {level: np.interp(level, e0, iqr, right=np.nan) for level in (90, 94, 97)}
        )
    show("iqr_by_e0", pd.DataFrame(rows), 1)


def cohort() -> None:
    later = japan("male", 2000, 2000).squeeze()
    errors = {}
    for model in (bm.Oikawa(), bm.LeeCarter()):
        projected = (
            model.fit(japan("male", 1975, 1985), seed=1).project(2000).trajectories["log_rate"]
        )
        errors[model.name] = (
            projected.sel(year=2000).median("draw").squeeze()
            - np.log(later["deaths"] / later["exposure"])
        ).to_series()
    table = pd.DataFrame(errors)
    bands = table.groupby(pd.cut(table.index, [29, 49, 69, 94]), observed=True)
    show(
        "cohort_errors",
        bands.mean().join(bands.agg(lambda x: x.abs().mean()), rsuffix=" absolute").reset_index(),
    )


def poisson() -> None:
    import pystmomo

    data = japan("female", 1970, 2010).sel(age=slice(0, 100))
    deaths, exposure = (data[name][0, 0].to_numpy().T for name in ("deaths", "exposure"))
    theirs = pystmomo.lc().fit(
        deaths, exposure, ages=data["age"].to_numpy(), years=data["year"].to_numpy()
    )
    fit = bm.PoissonLeeCarter().fit(data, seed=1)
    rows = []
    for name, estimate in {"a": theirs.ax, "b": theirs.bx, "k": theirs.kt}.items():
        draws = fit.posterior[name].squeeze()
        gap = abs(draws.mean(["chain", "draw"]) - np.ravel(estimate))
        rows.append(
            {
                "effect": name,
                "largest gap": gap.max().item(),
                "in deviations": (gap / draws.std(["chain", "draw"])).max().item(),
            }
        )
    show("poisson_parity", pd.DataFrame(rows), 6)


if __name__ == "__main__":
    run_parts(comparison, age_shifting, cohort, poisson)
