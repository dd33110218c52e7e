"""The figures of docs/what-ifs.md, regions.md and actuaries.md.

python diagnostics/planning_studies.py [what_ifs] [regions] [stmomo] [old_ages] [average] [books]
"""

import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.diagnostics.scores import score
from common import DATA, PANEL, QUICK, RESULTS, gathered, health, hmd, run_parts, show
from hard_cases import synthetic_book

REGIONAL = DATA.parent / "regional-data"
COUNT_MODELS = ["poisson-lc", "cbd", "apc", "rh", "m7", "plat"]
# Villegas, Kaishev and Millossovich (2018).
STMOMO_AIC = dict(zip(COUNT_MODELS, [29866, 34698, 24469, 21779, 21406, 21624], strict=True))
SHOWN = ["model", "quantity", "coverage80", "coverage95", "crps", "bias", "width80"]


def what_ifs() -> None:
    """Beside the draws, out of 20,000, that come near the given value by themselves."""
    women = hmd(["SWE"]).sel(sex=["female"], year=slice(2019))
    fits = {
        "e0": bm.TVF(sampler=QUICK).fit(women, seed=1),
        "tfr": bm.HierarchicalTFR().fit(
            bm.example_data("world_tfr").sel(population="Kenya"), seed=1
        ),
    }
    rows = []
    for name, fit in fits.items():
        free = fit.project(2060, 20_000, seed=2).quantity(name).squeeze()
        for share in (0.1, 0.5, 0.9):
            value, low, high = (
                free.sel(year=2040).quantile([share, share - 0.03, share + 0.03]).data
            )
            near = free[((low < free) & (free < high)).sel(year=2040).to_numpy()]
            given = fit.project(2060, given={name: {2040: value}}).quantity(name).squeeze()
            for year in (2030, 2060):
                row = {"quantity": name, "given quantile": share, "year": year}
                for source, draws in (("free", free), ("near", near), ("given", given)):
                    lower, median, upper = draws.sel(year=year).quantile([0.1, 0.5, 0.9]).data
                    row |= {f"median {source}": median, f"width80 {source}": upper - lower}
                rows.append(row)
    show("what_ifs", pd.DataFrame(rows))


def _uns_rule(name: str, start: np.ndarray, national: np.ndarray) -> np.ndarray:
    """(draw, region, ..., year), by bayesTFR's and bayesLife's annual constants."""
    rng, now, found = np.random.default_rng(0), np.tile(start, (2000, *[1] * start.ndim)), []
    for nation in national.T:
        z = rng.standard_normal(now.shape)
        if name == "tfr":
            now = (
                1
                + 0.98445 * (now - 1)
                + z * min(0.02086, (1 - 0.98445**2) ** 0.5 * start.std(ddof=1))
            )
        else:
            now = 0.9898 * now + z * np.sqrt(0.01 + 0.0032 * np.maximum(82.5 - nation, 0))
        found.append(nation * now if name == "tfr" else nation + now)
    return np.stack(found, axis=-1)


def _regions_from(data: xr.Dataset, nation: str, origin: int) -> pd.DataFrame:
    fit = bm.Regional(data.sel(population=[nation])).fit(data.sel(year=slice(origin)), seed=1)
    name = fit.model.quantity
    seen = data[name] if name in data else bm.life_table(data)["e"].sel(age=0, drop=True)
    national, seen = seen.sel(population=nation), seen.drop_sel(population=nation)
    ratio, outcome = (seen / national).sel(year=origin), seen.sel(year=slice(origin + 1, None))
    start = ratio if name == "tfr" else (seen - national).sel(year=origin)
    national = national.sel(year=outcome["year"]).to_numpy()
    ours = fit.project(outcome["year"][-1].item()).quantity(name).drop_sel(population=nation)
    forecasts = {
        "ours": ours.transpose("draw", ...).to_numpy(),
        "the UN's rule": _uns_rule(name, start.to_numpy(), national),
        "constant ratio": (ratio.to_numpy()[..., None] * national)[None],
    }
    rows = []
    for model, draws in forecasts.items():
        found = score(draws.astype(float), outcome.to_numpy())
        row = {"nation": nation, "quantity": name, "origin": origin, "model": model}
        rows.append(row | {each: np.nanmean(found[each]) for each in SHOWN[2:5]})
    return pd.DataFrame(rows).assign(converged=fit.convergence.converged)


def regions() -> None:
    """Given the national outcome. The UN's rule for women serves for men too."""
    finland = REGIONAL / "finland"
    cases = [
        (bm.read_fertility(finland / "tfr.txt"), "Finland", (2005, 2015)),
        (bm.read_mortality(finland / "e0F.txt", finland / "e0M.txt"), "Finland", (2005, 2015)),
        (bm.read_mortality(REGIONAL / "australia_states.csv"), "Australia", (1985, 1995)),
    ]
    tables = [_regions_from(data, n, origin) for data, n, origins in cases for origin in origins]
    show("regions", pd.concat(tables))


def _stmomo(name: str) -> dict[str, object]:
    data = bm.read_mortality(DATA / "stmomo/EWMaleData.csv")
    model = bm.read_spec(
        {"model": name, "ages": [55, 89], "window": "none", "likelihood": "binomial"}
    )
    best = model.maximum_likelihood(data, clip=3).iloc[0]
    row = {"model": name, **best[["parameters", "aic"]], "StMoMo's": STMOMO_AIC[name]}
    return row | health(model.fit(data, seed=1).project(2050, 200))


def stmomo() -> None:
    show("stmomo", pd.DataFrame(gathered({name: partial(_stmomo, name) for name in COUNT_MODELS})))


def old_ages() -> None:
    """Log rates at 55 to 89, on the protocol's countries from 1990 and 2005."""
    brief = replace(QUICK, chains=1)
    models = {
        name: replace(bm.read_spec({"model": name}), ages=(55, 89), sampler=brief)
        for name in COUNT_MODELS
    }
    models["tvf"] = bm.TVF(sampler=brief)
    options = {"separately": True, "draws": 400, "checkpoints": RESULTS / "checkpoints"}
    result = bm.backtest(models, hmd(PANEL), [1990, 2005], **options)
    kept = result.outcomes.query("quantity == 'e65' or 55 <= age <= 89")
    show("old_ages", replace(result, outcomes=kept).by()[SHOWN])


def average() -> None:
    """The same countries and origins."""
    members = bm.TVF(sampler=QUICK), bm.LeeCarter(sampler=QUICK), bm.HierarchicalE0()
    models = [bm.ModelAverage(members), members[0]]
    options = {"separately": True, "draws": 1000, "checkpoints": RESULTS / "checkpoints"}
    show("average", bm.backtest(models, hmd(PANEL), [1990, 2005], **options).by()[SHOWN])


def _book(national: bm.Projection, case: int) -> dict[str, object]:
    rng = np.random.default_rng(case)
    lives = (1_000, 5_000, 20_000, 100_000)[case % 4]
    # The true future is one of the nation's, which the book's fit is not given.
    book, truth = synthetic_book(national.sel(draw=case), lives, rng)
    projection = (
        bm.Portfolio(national.sel(draw=slice(50, None))).fit(book, seed=case).project(2065, 500)
    )
    values, true = (bm.annuity(each, 65, 0.03).squeeze() for each in (projection, truth))
    row = {"lives": lives, "rank": float((values < true).mean())}
    return row | {"width80": np.ptp(values.quantile([0.1, 0.9]).data)} | health(projection)


def books() -> None:
    """Synthetic books of Swedish men, whose difference from the nation follows another model."""
    men = hmd(["SWE"]).sel(sex=["male"], year=slice(2019))
    national = bm.TVF().fit(men, seed=1).project(2065, 550)
    table = pd.DataFrame(gathered({case: partial(_book, national, case) for case in range(50)}))
    show("books", table)
    print({level: (abs(table["rank"] - 0.5) <= level / 200).mean() for level in (80, 95)})


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the tables record it
    run_parts(what_ifs, regions, stmomo, old_ages, average, books)
