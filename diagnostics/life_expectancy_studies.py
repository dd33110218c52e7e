"""The figures of docs/life-expectancy.md, and the world parameters that ship."""

import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.diagnostics.scores import score
from bayesmort.models.hierarchy.shipping import for_shipping
from bayesmort.models.mortality.life_expectancy.double_logistic import HIV_COUNTRIES
from bayesmort.models.mortality.life_expectancy.shipped import SHIPPED
from common import BOTH, DATA, ORIGINS, PANEL, REFERENCE, SHORT, STRESS, hmd, run_parts, show

MEASURES = ["crps", "coverage80", "coverage95", "mae", "bias", "width80"]
BAYESLIFE_CRPS = {(1990, "female"): 1.222, (2000, "female"): 1.081, (2000, "male"): 1.212}


def wpp(revision: int) -> xr.Dataset:
    return bm.read_wpp(DATA / f"wpp{revision}", period=5).mortality


def annual_wpp() -> xr.Dataset:
    return bm.read_mortality([DATA / "wpp2024" / f"e0{sex}.txt" for sex in "FM"])


def un_table(revision: int, name: str) -> pd.DataFrame:
    """A table of the UN's projections, by code and by our label of the year."""
    table = pd.read_csv(DATA / f"wpp{revision}" / f"{name}.txt", sep="\t")
    table = table.drop_duplicates("country_code").set_index("country_code").filter(regex=r"^\d{4}")
    return table.rename(columns=lambda period: int(period[:4]) + 3 * ("-" in period))


def ship_default() -> None:
    _ship("default")


def ship_un() -> None:
    _ship("un")


def _ship(variant: str) -> None:
    world = wpp(2024)
    model = bm.HierarchicalE0(variant)
    model = replace(model, sampler=replace(model.sampler, retries=0))
    for vintage in SHIPPED[variant].vintages:
        fit = model.fit(world.sel(year=slice(None, vintage)), seed=0)
        print(variant, vintage, fit.convergence, *fit.notes[-3:], flush=True)
        result = for_shipping(fit.project(vintage + 5, draws=1), "e0")
        result.save(SHIPPED[variant].path(vintage), force=True)


def protocol() -> None:
    data = wpp(2019)
    outcomes = bm.backtest(bm.HierarchicalE0(), data, [1990, 2000], seed=1, workers=1).outcomes
    hiv = outcomes["population"].map(data["code"].to_pandas()).isin(HIV_COUNTRIES)
    groups = {"180": outcomes[~hiv], "21 HIV": outcomes[hiv], "201": outcomes}
    keys = ["quantity", "origin", "sex"]
    table = pd.concat(
        {name: rows.groupby(keys)[MEASURES].mean() for name, rows in groups.items()},
        names=["countries"],
    ).reset_index()
    theirs = [
        BAYESLIFE_CRPS.get(key, np.nan) for key in zip(table["origin"], table["sex"], strict=True)
    ]
    comparable = (table["countries"] == "180") & (table["quantity"] == "e0")
    show("e0_protocol", table.assign(over_bayeslife=(table["crps"] / theirs).where(comparable)))


def real_time() -> None:
    """WPP 2012 against WPP 2024's 2015-2020, less its revision of 2005-2010."""
    old, new = (wpp(revision).swap_dims(population="code") for revision in (2012, 2024))
    result = bm.HierarchicalE0().fit(wpp(2012), seed=1).project(2020)
    draws = result.trajectories["e0"].sel(year=2018).swap_dims(population="code")
    rows = []
    for sex in BOTH:
        un = {
            k: un_table(2012, f"e0{sex[0].upper()}proj{k}")[2018].dropna()
            for k in ("", "80l", "80u")
        }
        codes = un["80l"].index.intersection(new["code"]).intersection(old["code"])
        was, now = (each["e0"].sel(sex=sex, code=codes.to_numpy()) for each in (old, new))
        outcome = (now.sel(year=2018) - now.sel(year=2008) + was.sel(year=2008)).to_numpy()
        scores = score(draws.sel(sex=sex, code=codes.to_numpy()).to_numpy().T, outcome)
        inside = (un["80l"][codes] <= outcome) & (outcome <= un["80u"][codes])
        rows.append(
            {
                "sex": sex,
                "countries": len(codes),
                **{name: scores[name].mean() for name in MEASURES},
            }
            | {"un_mae": (un[""][codes] - outcome).abs().mean(), "un_coverage80": inside.mean()}
        )
    show("e0_real_time", pd.DataFrame(rows))


def parity() -> None:
    """Short chains, since medians and widths need far fewer draws than R-hat does."""
    model = bm.HierarchicalE0("un", sampler=bm.Sampler(250, 200, chains=2, retries=0))
    data = wpp(2019).sel(year=slice(None, 2000))
    ours = model.fit(data.isel(population=~data["code"].isin(HIV_COUNTRIES)), seed=1).project(2020)
    print(ours.convergence, ours.sample_stats["n_steps"].mean().item())
    table = ours.summary("e0").assign(code=lambda t: t["population"].map(data["code"].to_pandas()))
    theirs = pd.read_csv(REFERENCE / "bayeslife" / "from_2000.csv")
    both = table.merge(theirs, on=["code", "sex", "year"], suffixes=("", "_un")).query(
        "year == 2018"
    )
    both = both.assign(
        difference=both["median"] - both["median_un"],
        distance=lambda t: t["difference"].abs(),
        width=both["upper80"] - both["lower80"],
        their_width=both["upper80_un"] - both["lower80_un"],
    )
    means = both.groupby("sex")[["difference", "distance", "width", "their_width"]].mean()
    show("e0_parity", means.assign(ratio=means["width"] / means["their_width"]).reset_index())


def given_e0() -> None:
    """Log rates from 2000, when the later e0 is known, through the group 85-89."""
    from bayesmort.diagnostics.outcomes import score_life_expectancy

    data = wpp(2019)
    earlier, later = data.sel(year=slice(None, 2000)), data.sel(year=slice(2000, None))
    result = bm.HierarchicalE0(sampler=bm.Sampler(20, 20, 1, retries=0)).fit(earlier, seed=1)
    result = result.project(2020, draws=200)
    known = result.trajectories * 0 + later["e0"].reset_coords(drop=True)
    trajectories = replace(result, trajectories=known)._with_rates()
    rows = score_life_expectancy(trajectories, later, earlier, np.random.default_rng(0))
    rows = rows.query("quantity == 'log_rate'")
    show("e0_rates_given_e0", rows.groupby("sex")[MEASURES].mean().reset_index())


def annual() -> None:
    model = bm.HierarchicalE0(sampler=SHORT)
    result = bm.backtest(model, annual_wpp(), [1990, 2000, 2010], draws=500, seed=1, workers=1)
    outcomes = result.outcomes.assign(
        horizon=pd.cut(result.outcomes["horizon"], [0, 1, 3, 5, 10, 30]).astype(str)
    )
    tables = [outcomes.groupby(by, sort=False)[MEASURES].mean() for by in ("origin", "horizon")]
    show("e0_annual", pd.concat(tables).reset_index(names="origin or horizon"))


def _by_level(table: pd.DataFrame, medians: xr.DataArray, past: xr.DataArray) -> pd.DataFrame:
    """Means of the countries' medians, by e0 in 2023, and what those of 1950 at 55 to 67 gained."""
    level = past.mean("sex").sel(population=table["population"].tolist())
    now, then = (level.sel(year=year).to_numpy() for year in (2023, 1950))
    means = pd.DataFrame({"in 2023": now})
    for sex in BOTH:
        means[sex] = medians.sel(sex=sex).to_numpy()
        means[f"{sex}_un"] = means[sex] - table[f"{sex}_less_un"]
    apart = table.filter(like="_less_un").abs().max(axis=1) > 4
    groups = pd.cut(now, [0, 65, 70, 75, 80, 100])
    gained = pd.Series(now - then, name="years")[(then >= 55) & (then < 67)]
    show("e0_gained_since_1950", gained.describe([0.1, 0.5]).reset_index(), 1)
    counts = apart.groupby(groups).agg(countries="size", over_4_apart="sum")
    return means.groupby(groups).mean().join(counts).reset_index(names="e0 in 2023")


def to_2100() -> None:
    """From WPP 2024's annual e0, with its five-year rates for the age patterns."""
    data = annual_wpp().merge(wpp(2024).drop_vars(["e0", "code"]), join="outer")
    fit = bm.HierarchicalE0().fit(data, seed=1)
    print(fit.convergence)
    result = fit.project(2100, draws=1000)
    e0 = result.trajectories["e0"]
    last, table = e0.sel(year=2100), pd.DataFrame({"population": result.populations})
    for sex in BOTH:
        un = un_table(2024, f"e0{sex[0].upper()}proj").loc[e0["code"].to_numpy(), 2100]
        table[f"{sex}_less_un"] = last.sel(sex=sex).median("draw").to_numpy() - un.to_numpy()
    show("e0_2100", table.round(1))
    show("e0_2100_by_level", _by_level(table, last.median("draw"), data["e0"]), 1)
    some = result.sel(draw=slice(3), year=[2024, 2060, 2100])
    rates, tables = some.quantity("log_rate"), bm.life_table(some)
    checks = {
        "men lead": (e0.sel(sex="male") > e0.sel(sex="female")).mean(),
        "men lead in 2100": (last.sel(sex="male") > last.sel(sex="female")).mean(),
        "rates that fall with age past 50": (rates.sel(age=slice(50, None)).diff("age") <= 0).sum(),
        "greatest miss of e0": abs(tables["e"].sel(age=0) - some.trajectories["e0"]).max(),
        "mean 80% width in 2100": (last.quantile(0.9, "draw") - last.quantile(0.1, "draw")).mean(),
    } | {f"e0 in 2100, quantile {q}": last.quantile(q) for q in (0, 0.001, 0.999, 1)}
    table = pd.DataFrame({"check": list(checks), "value": [float(v) for v in checks.values()]})
    show("e0_2100_checks", table, 4)


def hmd_protocol() -> None:
    tables = {
        name: bm.backtest(bm.HierarchicalE0(), hmd(codes), ORIGINS, draws=500, workers=1).scores
        for name, codes in (("ten", PANEL), ("stress", STRESS))
    }
    show("e0_hmd", pd.concat(tables, names=["populations"]).reset_index(0))


if __name__ == "__main__":
    studies = protocol, real_time, parity, given_e0, annual, to_2100, hmd_protocol
    # The shipped parameters are refitted only by name, as any change to the model calls for.
    run_parts(*studies, *(ship_default, ship_un) * bool(sys.argv[1:]))
