"""The figures for single countries in docs/validation.md.

python diagnostics/mortality_studies.py [small] [long_run] [covid] [pooled] [past_pandemics] [japan]
[thin]
"""

import warnings
from functools import partial

import numpy as np
import pandas as pd
import xarray as xr

import bayesmort as bm
from bayesmort.demography.counts import counts_of
from bayesmort.demography.decomposition import decompose
from common import BOTH, DATA, PANEL, QUICK, STRESS, gathered, health, hmd, run_parts, show
from hard_cases import poor_country, share_falling_with_age, thinned

BANDS = ["median", "lower80", "upper80", "lower95", "upper95"]
UN_CODES = dict(
    zip(
        PANEL + STRESS,
        [392, 752, 250, 840, 36, 380, 528, 208, 124, 724, 352, 442, 440],
        strict=True,
    )
)


def e0(model: object, data: xr.Dataset, years: list[int]) -> pd.DataFrame:
    fit = model.fit(data, seed=1)
    table = fit.project(max(years)).summary("e0").query("year in @years")
    return table[["population", "sex", "year", *BANDS]].assign(converged=fit.convergence.converged)


def held(projection: bm.Projection, later: xr.Dataset) -> pd.DataFrame:
    """For each sex, how many of the later observed e0 are inside each interval."""
    observed = bm.life_table(later)["e"].sel(age=0, drop=True)
    rank = abs((projection.trajectories["e0"] < observed).mean("draw") - 0.5).squeeze("population")
    counts = {"years": rank < 1, "inside80": rank <= 0.4, "inside95": rank <= 0.475}
    return pd.DataFrame({name: each.sum("year").to_pandas() for name, each in counts.items()})


def _town(case: int) -> dict[str, object]:
    rng = np.random.default_rng(case)
    code, people = PANEL[case // 3], (10_000, 50_000, 250_000)[case % 3]
    origin, data = int(rng.choice([1995, 2000, 2005, 2010])), hmd([code])
    town = thinned(data.sel(year=slice(origin - 29, origin)), people, rng)
    projection = bm.TVF().fit(town, seed=case).project(2050)
    return {
        "code": code,
        "people": people,
        "origin": origin,
        "lowest_e0": float(projection.trajectories["e0"].min()),
        **held(projection, data.sel(year=slice(origin + 1, 2019))).sum(),
        **health(projection),
    }


def small() -> None:
    """Each of the ten countries thinned to three sizes, and judged by the whole country's e0."""
    show("small_populations", pd.DataFrame(gathered({i: partial(_town, i) for i in range(30)})))


def _far(code: str) -> tuple[dict[str, object], pd.DataFrame]:
    data = hmd([code]) if code in UN_CODES else poor_country()
    projection = bm.TVF().fit(data, seed=1).project(2100)
    last = projection.trajectories.sel(year=2100).squeeze()
    row = {
        "code": code,
        "bounded": int(last["bounded"].sum()),
        "men_lead": float((last["e0"].diff("sex") > 0).mean()),
        "falling_with_age": share_falling_with_age(last["log_rate"]),
        "lowest_e0": float(projection.trajectories["e0"].min()),
    }
    table = projection.sel(year=[2060, 2100]).summary("e0")[["sex", "year", *BANDS]]
    return row | health(projection), table.assign(code=code)


def long_run() -> None:
    """All the years there are, at the default settings."""
    rows, tables = zip(*gathered({c: partial(_far, c) for c in [*UN_CODES, "poor"]}), strict=True)
    show("long_run", pd.DataFrame(rows), 4)
    table = pd.concat(tables, ignore_index=True)
    for name, suffix in (("un_median", ""), ("un_lower80", "80l"), ("un_upper80", "80u")):
        un = {
            sex: pd.read_csv(DATA / f"wpp2024/e0{sex[0].upper()}proj{suffix}.txt", sep="\t")
            .drop_duplicates("country_code")
            .set_index("country_code")
            for sex in BOTH
        }
        table[name] = [
            un[row.sex].at[UN_CODES[row.code], str(row.year)] if row.code in UN_CODES else np.nan
            for row in table.itertuples()
        ]
    # The UN's own figures stay with the UN; ours are kept, with their distance from them.
    table["above_un"] = table["median"] - table.pop("un_median")
    un_width = table.pop("un_upper80") - table.pop("un_lower80")
    table["width80_over_un"] = (table["upper80"] - table["lower80"]) / un_width
    show("long_run_beside_un", table, 2)


def _through_covid(code: str) -> pd.DataFrame:
    data, tables, medians = hmd([code]), [], {}
    for last in (year for year in range(2019, 2023) if year in data["year"]):
        fit = bm.TVF(sampler=QUICK).fit(data.sel(year=slice(last)), seed=1)
        projection = fit.project(2050, draws=1000)
        medians[last] = projection.trajectories["e0"][0].sel(year=2050).median("draw").to_pandas()
        if last > 2019:
            table = held(projection, data.sel(year=slice(last, None)))
            tables.append(table.assign(code=code, last=last, moved=medians[last] - medians[2019]))
    return pd.concat(tables).reset_index()


def covid() -> None:
    table = pd.concat(gathered({code: partial(_through_covid, code) for code in PANEL}))
    show("covid", table)
    print(table[["inside80", "inside95"]].sum() / table["years"].sum())
    print("2050 within a year:", (table["moved"].abs() < 1).mean())


def pooled() -> None:
    """Six unlike countries together, through COVID-19, at the default settings."""
    data = hmd([*STRESS, "JPN", "USA", "DNK"]).sel(year=slice(1994, 2023))
    projection = bm.TVF().fit(data, seed=1).project(2100, draws=500)
    show("pooled_unlike", pd.DataFrame([health(projection)]))


def past_pandemics() -> None:
    """The worst year's rise of log mortality over the line of the five years before."""
    rows = []
    for code in PANEL:
        whole = hmd([code])
        for first, length in ((1918, 2), (1957, 1), (1968, 2), (2020, 3)):
            data = whole.sel(year=slice(first - 5, first + length - 1))
            at_war = first == 1918 and code in ("FRATNP", "ITA")
            if data.sizes["year"] == 5 + length and not at_war:
                level = decompose(counts_of(data), 80).moves[0].mean(axis=0)[:, :2] / [40, -10]
                time = np.vander(np.arange(5 + length), 2)
                line = np.linalg.lstsq(time[:5], level[:5])[0]
                rows.append((first, *(level - time @ line)[5:].max(axis=0)))
    table = pd.DataFrame(rows, columns=["pandemic", "young", "old"]).groupby("pandemic")
    show("past_pandemics", table.median().assign(countries=table.size()).reset_index(), 2)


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
            e0(bm.TVF(sampler=QUICK), data, [2050]).assign(case=case)
            for case, data in cases.items()
        ),
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", bm.ConvergenceWarning)  # the tables record it
    run_parts(small, long_run, covid, pooled, past_pandemics, japan, thin)
