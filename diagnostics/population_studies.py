"""The figures of docs/population.md.

python diagnostics/population_studies.py [observed] [hindcast]
"""

import pandas as pd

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


if __name__ == "__main__":
    run_parts(observed, hindcast)
