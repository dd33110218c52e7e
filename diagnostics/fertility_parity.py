"""The UN's models here, beside bayesTFR's and the UN's own projections, and the default's to 2100.

python diagnostics/fertility_parity.py [bayestfr] [wpp2010] [wpp2024] [default]
"""

import time
from pathlib import Path

import pandas as pd

import bayesmort as bm
from common import DATA, REFERENCE, health, run_parts, show

UN_FILES = {"median": "Med", "lower80": "80l", "upper80": "80u", "lower95": "95l", "upper95": "95u"}
WATCHED = ["Republic of Korea", "Japan", "Niger", "Israel"]


def projected(variant: str, file: str) -> bm.Projection:
    started = time.perf_counter()
    fit = bm.HierarchicalTFR(variant).fit(bm.read_fertility(DATA / file), seed=1)
    projection = fit.project(2100, draws=1000)
    print(
        f"\n{variant} on {file}, {time.perf_counter() - started:.0f} s. {fit.convergence}",
        *fit.notes[1:],
        sep="\n",
    )
    show(f"fit_{variant}_{Path(file).parent}", pd.DataFrame([health(projection)]))
    return projection


def compared(name: str, projection: bm.Projection, theirs: pd.DataFrame, years: list[int]) -> None:
    ours = projection.summary("tfr")
    ours["code"] = ours["population"].map(projection.trajectories["code"].to_series())
    ours, theirs = (each.set_index(["code", "year"]) for each in (ours, theirs))
    rows = []
    for year in years:
        a, b = (each.xs(year, level="year") for each in (ours, theirs))
        row = {"year": year, "mean difference": (a["median"] - b["median"]).mean()}
        row |= {f"|{key}|": (a[key] - b[key]).abs().mean() for key in UN_FILES if key in b}
        if "lower80" in b:
            row["width80 ratio"] = (
                (a["upper80"] - a["lower80"]) / (b["upper80"] - b["lower80"])
            ).median()
        rows.append(row)
    show(name, pd.DataFrame(rows))


def published(revision: str, columns: list[str]) -> pd.DataFrame:
    tables = {}
    for column in columns:
        tfr = bm.read_fertility(DATA / revision / f"tfrproj{UN_FILES[column]}.txt")["tfr"]
        tables[column] = tfr.swap_dims(population="code").to_series()
    return pd.DataFrame(tables).reset_index()


def bayestfr() -> None:
    projection = projected("un2019", "wpp2019/tfr.txt")
    compared(
        "bayestfr",
        projection,
        pd.read_csv(REFERENCE / "bayestfr/projection_wpp2019.csv"),
        [2048, 2098],
    )
    p = projection.posterior
    ours = {
        "psi": p["psi_squared"] ** 0.5,
        "sd_eps_tau": p["start_variance"] ** 0.5,
        "mean_eps_tau": p["start_mean"],
    }
    ours |= {"a_sd": p["a"], "b_sd": p["b"], "const_sd": p["c"], "S_sd": p["S"]}
    table = pd.read_csv(REFERENCE / "bayestfr/world_parameters_wpp2019.csv").query("ess > 100")
    table["ours"] = [
        ours.get(name, p.get(name.replace(".", "_"))).mean().item() for name in table["parameter"]
    ]
    show("world_parameters", table.assign(gap_in_sd=(table["ours"] - table["mean"]) / table["sd"]))


def wpp2010() -> None:
    compared(
        "wpp2010",
        projected("un2010", "wpp2010/tfr.txt"),
        published("wpp2010", ["median"]),
        [2048, 2098],
    )


def wpp2024() -> None:
    compared(
        "wpp2024",
        projected("un2019", "wpp2024/tfr.txt"),
        published("wpp2024", list(UN_FILES)),
        [2050, 2100],
    )


def default() -> None:
    """All countries of WPP 2019, and four annual series of WPP 2024 under the shipped hierarchy."""
    annual = bm.read_fertility(DATA / "wpp2024/tfr.txt").sel(population=WATCHED)
    cases = {
        "five_year": projected("default", "wpp2019/tfr.txt"),
        "annual": bm.HierarchicalTFR().fit(annual, seed=1).project(2100),
    }
    for case, projection in cases.items():
        table = projection.sel(population=WATCHED).summary("tfr").query("year in (2048, 2098)")
        show(f"default_{case}", table)


if __name__ == "__main__":
    run_parts(bayestfr, wpp2010, wpp2024, default)
