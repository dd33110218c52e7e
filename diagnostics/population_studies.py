"""The figures of docs/population.md.

python diagnostics/population_studies.py [observed] [hindcast] [open_groups]
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from common import DATA, SHORT, hmd, run_parts, show

BANDS = ["median", "lower80", "upper80", "lower95", "upper95"]
# Sweden's age-specific fertility is not among the data, so it gets the generic pattern.
COUNTRIES = {"JPN": "JPNasfrRR.txt", "FRATNP": "FRATNPasfrRR.txt", "SWE": None}


def millions(projection: bm.Projection, year: int) -> dict[str, float]:
    return (
        projection.sel(sex="total", year=year).summary("population").iloc[0][BANDS] / 1e6
    ).to_dict()


def observed() -> None:
    base, mortality = bm.read_population(DATA / "hmd/JPN/Population.txt"), hmd(["JPN"])
    asfr = bm.read_asfr(DATA / "hfd/JPNasfrRR.txt")
    ours = bm.project_population(
        base, mortality=mortality, fertility=asfr, base_year=1990, until=2019
    ).trajectories.sel(sex="total")
    births = bm.read_table(DATA / "hfd/JPNbirthsRR.txt").query("year == 1990")["value"].sum()
    ratios = {
        "total 2019": ours["total"].sel(year=2019)
        / base["count"].sel(sex="total", year=2019).sum(),
        "births 1990": ours["births"].sel(year=1990) / births,
        "deaths 1990": ours["deaths"].sel(year=1990) / mortality["deaths"].sel(year=1990).sum(),
    }
    show(
        "projected_over_observed",
        pd.DataFrame([{name: value.item() for name, value in ratios.items()}]),
        4,
    )


def hindcast() -> None:
    """From 1 January 2000, with nothing later than 1999 in any fit."""
    world = bm.read_fertility(DATA / "wpp2019/tfr.txt").sel(year=slice(None, 1999))
    fertility, rows = bm.HierarchicalTFR(sampler=SHORT).fit(world, seed=1).project(2020), []
    for code, file in COUNTRIES.items():
        base = bm.read_population(DATA / "hmd" / code / "Population.txt")
        mortality = (
            bm.TVF(sampler=SHORT).fit(hmd([code]).sel(year=slice(1970, 1999)), seed=1).project(2020)
        )
        last = base["year"][-1].item()
        for migration in (None, "ar1"):
            projection = bm.project_population(
                base,
                mortality=mortality,
                fertility=fertility,
                asfr=bm.read_asfr(DATA / "hfd" / file).sel(year=slice(None, 1999))
                if file
                else None,
                migration=migration,
                base_year=2000,
                until=last,
                seed=1,
            )
            seen = base["count"].sel(sex="total", year=last).sum().item() / 1e6
            rows.append(
                {"code": code, "year": last, "migration": migration, "observed": seen}
                | millions(projection, last)
            )
    show("hindcast", pd.DataFrame(rows), 2)


def _first_deaths(base: xr.Dataset, mortality: xr.Dataset) -> float:
    year = base["year"][-1].item()
    with warnings.catch_warnings(action="ignore"):  # of a group that nothing can split
        result = bm.project_population(
            base, mortality=mortality, fertility={year: 1.3, year + 1: 1.3}, until=year + 1
        )
    return result.trajectories["deaths"][0, -1, 0, 0].item()


def open_groups() -> None:
    """The first year's deaths from five-year groups, in percent above those from single ages."""
    rows = []
    for code, year in (("JPN", 2019), ("ITA", 2018)):
        base = bm.read_population(DATA / "hmd" / code / "Population.txt")[["count"]]
        base, data = (each.sel(year=slice(year - 20, year)) for each in (base, hmd([code])))
        rates = bm.read_mortality((data["deaths"] / data["exposure"]).to_dataset(name="mx"))
        for oldest in range(65, 86, 5):
            groups = np.minimum(base["age"] // 5 * 5, oldest).reset_coords(drop=True)
            grouped = base.drop_vars("age_width").groupby(groups.rename("group")).sum()
            grouped = grouped.rename(group="age")
            cases = {
                "exposures": (grouped.sel(year=[year]), data),
                "20 years of counts": (grouped, rates),
                "neither": (grouped.sel(year=[year]), rates),
            }
            rows.append({"code": code, "open group": oldest})
            for name, (counts, deaths) in cases.items():
                rows[-1][name] = 100 * (
                    _first_deaths(counts, deaths) / _first_deaths(base, deaths) - 1
                )
    show("open_groups", pd.DataFrame(rows), 1)


if __name__ == "__main__":
    run_parts(observed, hindcast, open_groups)
