"""The figures for single countries in docs/validation.md: the paper, the UN, shocks, thin data.

python diagnostics/mortality_studies.py [japan] [shocks] [thin] [convergence]
"""

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from common import BOTH, DATA, PANEL, SHORT, STRESS, hmd, run_parts, show

BANDS = ["median", "lower80", "upper80", "lower95", "upper95"]


def e0(model: object, data: xr.Dataset, years: list[int]) -> pd.DataFrame:
    fit = model.fit(data, seed=1)
    table = fit.project(max(years)).summary("e0").query("year in @years")
    return table[["population", "sex", "year", *BANDS]].assign(converged=fit.convergence.converged)


def japan() -> None:
    data = bm.read_mortality(DATA / "jmd").sel(sex=BOTH)
    women = data.sel(sex=["female"], year=slice(1970, 2010))
    models = {
        "tvf": bm.TVF(),
        "ishii2014": bm.Ishii2014(),
        "lc": bm.LeeCarter(),
        "komatsu": bm.Komatsu(),
    }
    show(
        "paper",
        pd.concat(
            e0(model, women, [2019, 2060]).assign(model=name) for name, model in models.items()
        ),
    )
    printed = bm.example_data("japan_indices")
    gaps = {
        name: abs(bm.estimate_indices(women)[name] - printed[name]).max().item() for name in "kSg"
    }
    show("largest_gap_to_printed_indices", pd.DataFrame([gaps]), 4)

    projection = bm.TVF(shocks=[2011, 2020, 2021, 2022]).fit(data, seed=1).project(2100)
    show("japan_through_2024", projection.summary("e0").query("year in (2070, 2100)"))
    gap = -projection.trajectories["e0"].diff("sex").squeeze()
    least = -projection.trajectories["e0"].median("draw").diff("sex").max().item()
    print(
        f"Least gap of the medians {least:.2f}; men ahead in {(gap < 0).any('year').mean():.2%} "
        "of draws"
    )
    print(projection.convergence)
    show(
        "un_japan",
        pd.read_csv(DATA / "wpp2024/japan_projection.csv")
        .query("year == 2070")
        .filter(regex="^e0[FM]"),
    )


def shocks() -> None:
    tables = []
    for code in ("FRATNP", "USA"):
        data = hmd([code])
        for case, last, named in (
            ("to 2019", 2019, []),
            ("named", 2021, [2020, 2021]),
            ("not named", 2021, []),
        ):
            tables.append(
                e0(
                    bm.TVF(shocks=named, sampler=SHORT), data.sel(year=slice(None, last)), [2050]
                ).assign(case=case)
            )
    show("shocks", pd.concat(tables))


def thin() -> None:
    single = bm.read_mortality(DATA / "jmd").sel(sex=BOTH, year=slice(1980, 2019))
    starts = np.array([0, 1, *range(5, 90, 5)])
    group = xr.DataArray(
        starts[np.searchsorted(starts, single["age"], "right") - 1], dims="age", name="group"
    )
    cases = {
        "single ages": single,
        "five-year groups to 85+": single.drop_vars("age_width")
        .groupby(group)
        .sum()
        .rename(group="age"),
        "grouped deaths and rates": bm.read_mortality(*sorted(DATA.glob("formats/CAN.*"))).sel(
            sex=BOTH
        ),
        "rates alone": bm.read_mortality(DATA / "formats/KOR.Mx_1x1.txt").sel(sex=BOTH),
    }
    show(
        "thin",
        pd.concat(
            e0(
                bm.TVF(sampler=SHORT) if "Japan" in data["population"] else bm.TVF(), data, [2050]
            ).assign(case=case)
            for case, data in cases.items()
        ),
    )


def _health(data: xr.Dataset) -> dict[str, object]:
    fit = bm.TVF().fit(data.sel(year=slice(1980, 2019)), seed=1)
    trajectories = fit.project(2100, draws=500).trajectories
    return vars(fit.convergence) | {
        "converged": fit.convergence.converged,
        "repeated": sum(note.startswith("A run") for note in fit.notes),
        "finite": bool(np.isfinite(trajectories["log_rate"]).all()),
        "bounded": int(trajectories["bounded"].sum()),
    }


def convergence() -> None:
    show(
        "convergence",
        pd.DataFrame({"code": code} | _health(hmd([code])) for code in PANEL + STRESS),
    )


if __name__ == "__main__":
    run_parts(japan, shocks, thin, convergence)
