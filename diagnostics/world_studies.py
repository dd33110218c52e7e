"""The figures of docs/world.md, from short sampler runs that are kept and used again.

python diagnostics/world_studies.py [protocol] [real_time] [un_assumptions] [to_2100] [offline]
[latest]

`revision_sizes` refits the bundled sizes of the base's errors.
"""

import sys
from dataclasses import asdict, replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import bayesmort as bm
from bayesmort.data.calendar import MID_YEAR, PERIOD, TO_LABEL, Timeline
from bayesmort.demography.components import Fertility, Migration, Mortality
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.level_curves import ungrouped
from bayesmort.demography.life_table import close_at, grouped_survival, survival_ratios
from bayesmort.population.simulation import Output, Simulation
from bayesmort.population.world import revisions
from bayesmort.population.world.backtest import scored
from bayesmort.population.world.estimates import SEXES, Estimates
from bayesmort.population.world.places import places_of
from bayesmort.population.world.projection import Request, estimates_of
from common import DATA, RESULTS, SHORT, run_parts, show

REQUEST = Request(2100, draws=500, seed=0, fits=RESULTS / "checkpoints", sampler=asdict(SHORT))
SHOWN = ["quantity", "origin", "n", "crps", "coverage80", "coverage95", "mae", "bias", "width80"]


@cache
def revision(year: int) -> Estimates:
    return estimates_of(with_single_ages() if year == 2024 else DATA / f"wpp{year}")


def with_single_ages() -> Path:
    """A folder that links WPP 2024's tables and its population by single ages."""
    folder = REQUEST.fits / "wpp2024"
    folder.mkdir(parents=True, exist_ok=True)
    for path in (*DATA.glob("wpp2024/*"), *DATA.parent.glob("population-data/WPP2024_*")):
        (folder / path.name).unlink(missing_ok=True)
        (folder / path.name).symlink_to(path)
    return folder


def un_table(year: int, name: str) -> pd.DataFrame:
    table = pd.read_csv(DATA / f"wpp{year}" / f"{name}.txt", sep="\t")
    return table.drop_duplicates([c for c in ("country_code", "age") if c in table]).set_index(
        "country_code"
    )


def totals(world: bm.Projection, year: int) -> pd.DataFrame:
    table = world.sel(sex="total", year=year).summary("total").drop(columns=["sex", "age"])
    return table.set_index(world.trajectories["code"].to_numpy())


def protocol() -> None:
    result = scored(REQUEST, revision(2019), [1990, 2000])
    show("world_protocol", result.by("origin")[SHOWN])
    whole = result.outcomes.query("quantity == 'log_total (world)'")
    show("world_total", whole[["origin", "year", "bias", "pit", "width95", "coverage95"]])


def real_time() -> None:
    rows = []
    for uncertain in (False, True):
        request = replace(REQUEST, uncertain_base=uncertain)
        last = scored(request, revision(2012), [2010], revision(2024)).outcomes
        grouped = last.query("year == 2020").groupby("quantity")
        table = grouped[["crps", "coverage80", "coverage95"]].mean()
        table = table.assign(n=grouped.size(), median_error=grouped["mae"].median())
        rows.append(table.reset_index().assign(uncertain_base=uncertain))
    show("world_real_time", pd.concat(rows))


def revision_sizes() -> None:
    folders = (bm.read_wpp(DATA / f"wpp{year}", PERIOD) for year in (2012, 2024))
    old, new = (estimates_of(each).between(None, 2010) for each in folders)
    _, own, theirs = np.intersect1d(old.codes, new.codes, return_indices=True)
    old, new, rows = old.take(own), new.take(theirs), []
    last = {
        "log_population": lambda e: np.log(e.count[:, :, -1].sum(["sex", "age"])),
        "log_tfr": lambda e: np.log(e.parts["fertility"]["tfr"][:, -1]),
        "e0": lambda e: e.rates["e0"][..., -1].mean("sex"),
    }
    x = revisions.features(old)
    for name, of in last.items():
        moved = of(new).to_numpy() - of(old).to_numpy()
        best = optimize.minimize(
            lambda b, y=moved: (
                -stats.t.logpdf(y, revisions.DEGREES_OF_FREEDOM, 0, np.exp(x @ b)).sum()
            ),
            [np.log(moved.std()), 0, 0],
        )
        rows.append([name, *best.x, np.abs(moved).max()])
    table = pd.DataFrame(rows, columns=["quantity", *revisions.FEATURES, "largest"])
    table.to_csv(revisions.PATH, index=False, float_format="%.3f")
    print(table)


def medium_variant(year: int) -> dict[str, bm.Projection]:
    """The UN's own TFR, e0 and migrants through 2100, as results of one draw."""
    estimates, starts = revision(year).between(None, None), np.arange(2020, 2100, PERIOD)
    labels = starts + TO_LABEL if year == 2019 else np.arange(2020, 2101)
    columns = [f"{t}-{t + PERIOD}" for t in starts] if year == 2019 else list(map(str, labels))

    def periods(past: str, future: str) -> np.ndarray:
        table = un_table(year, future).combine_first(un_table(year, past))
        return table.loc[estimates.codes, columns].to_numpy(float)

    def result(kind: str, name: str, values: np.ndarray) -> bm.Projection:
        coords = {"population": estimates.names} | ({"sex": SEXES} if name == "e0" else {})
        coords |= {"draw": [0], "year": labels}
        return bm.Projection(
            kind, xr.Dataset({name: (tuple(coords), values[..., None, :])}, coords)
        )

    e0 = np.stack([periods(f"e0{sex}", f"e0{sex}proj") for sex in "FM"], axis=1)
    if year == 2019:
        migrants = periods("migration", "migration") * 1000 / PERIOD
    else:
        migrants = periods("migration", "migrationprojMed") * 1000
    return {
        "fertility": result("fertility", "tfr", periods("tfr", "tfrprojMed")),
        "mortality": result("life expectancy", "e0", e0),
        "migration": result("migration", "migration", migrants),
    }


def on_the_uns_rates() -> xr.Dataset:
    """WPP 2019's own death rates, fertility by age, sex ratios and migrants, to 2050."""
    estimates = revision(2019).between(None, None)
    timeline, countries = Timeline(np.arange(2020, 2051, PERIOD), MID_YEAR), len(estimates.names)

    def published(name: str) -> np.ndarray:
        """(country, period, age)."""
        periods = [f"{t}-{t + PERIOD}" for t in timeline.years[:-1]]
        table = un_table(2019, name).loc[estimates.codes, periods]
        return table.to_numpy().reshape(countries, -1, len(periods)).swapaxes(1, 2)

    survival, ages = [], estimates.parts["mortality"]["age"].to_numpy()
    for sex in SEXES:
        curves = ungrouped(published(f"mx{sex[0].upper()}").reshape(-1, len(ages)), ages)
        ratios = survival_ratios(np.exp(close_at(curves, OPEN_AGE)), sex)
        survival.append(grouped_survival(ratios, PERIOD, 21).reshape(countries, 1, -1, 21))
    shares = np.pad(published("percentASFR") / 100, ((0, 0), (0, 0), (3, 11)))
    migrants = published("migration")[:, None, None, :, 0] * 1000 / PERIOD
    return Simulation(
        timeline,
        estimates.count.to_numpy()[:, :, -1:],
        Fertility(
            published("tfrprojMed")[:, None, None, :, 0], shares, published("sexRatio")[..., 0]
        ),
        Mortality([(np.arange(countries), lambda draws: np.stack(survival, axis=1))]),
        Migration(migrants, estimates.migration_schedule(), closed=True),
        Output(places_of(estimates, {}), timeline.years, PERIOD, []),
    ).trajectories(1)


def beside_wpp2019(name: str, trajectories: xr.Dataset) -> dict[str, object]:
    total = trajectories["total"].sel(sex="total").isel(draw=0).swap_dims(population="code")
    tables = (un_table(2019, f"pop{sex}projMed")["2050"] for sex in "FM")
    error = (
        total.sel(year=2050).to_series() / (1000 * sum(t.groupby(level=0).sum() for t in tables))
        - 1
    )
    large = error[[code for code in revision(2019).codes if total.loc[code, 2020] > 1e6]]
    misses = (100 * large[large.abs() > 0.01]).rename(total["population"].to_series())
    print(name, misses.round(1).to_dict())
    row = {"given": name, "countries": len(large), "within 1%": (large.abs() < 0.01).mean()}
    return row | {"within 2%": (large.abs() < 0.02).mean(), "world": error[900]}


def un_assumptions() -> None:
    request = replace(REQUEST, until=2050, draws=1, given=medium_variant(2019))
    summaries = request.projected(revision(2019).between(None, None)).trajectories
    rows = [
        beside_wpp2019("rates by age", on_the_uns_rates()),
        beside_wpp2019("TFR and e0 alone", summaries),
    ]
    show("world_un_assumptions", pd.DataFrame(rows), 4)


@cache
def from_2024() -> bm.Projection:
    return replace(REQUEST, draws=1000).projected(revision(2024).between(None, None))


def to_2100() -> None:
    """The world as each of our components in turn gives way to the UN's medium one."""
    rows, given, medium = [], {}, medium_variant(2024)

    def row(name: str, world: bm.Projection) -> None:
        table = world.sel(population="World", sex="total", year=[2050, 2100]).summary("total")
        rows.append(table.assign(population=name).drop(columns=["sex", "age", "quantity"]))

    row("ours", from_2024())
    for component in ("fertility", "mortality", "migration"):
        given[component] = medium[component]
        request = replace(REQUEST, draws=1 if len(given) == 3 else 100, given=given)
        row(f"and the UN's {component}", request.projected(revision(2024).between(None, None)))
    bounds = {
        "median": "Med",
        "lower80": "80l",
        "upper80": "80u",
        "lower95": "95l",
        "upper95": "95u",
    }
    un = {name: un_table(2024, f"popproj{suffix}") for name, suffix in bounds.items()}
    # The UN's annual populations are at the end of the year.
    for year in (2050, 2100):
        mid = {name: 500 * t.loc[900, [str(year - 1), str(year)]].sum() for name, t in un.items()}
        rows.append(pd.DataFrame([{"population": "the UN", "year": year, **mid}]))
    show("world_to_2100", pd.concat(rows).rename(columns={"population": "assumptions"}), 0)

    ours, base = totals(from_2024(), 2100), totals(from_2024(), 2020)["median"]
    table = ours[["population"]].assign(millions=base / 1e6)
    for name in ("lower95", "median", "upper95"):
        table[name], table[f"UN {name}"] = ours[name] / base, 1000 * un[name]["2100"] / base
    table = table.loc[revision(2024).between(None, None).codes].sort_values("upper95")
    gulf = table.loc[[48, 414, 512, 634, 682, 784]]
    ends = pd.concat([table.nsmallest(6, "lower95"), table.tail(6), gulf]).drop_duplicates()
    print(f"\n2100 as multiples of 2020\n{ends.round(2).to_string(index=False)}")
    show("world_extremes", table.drop(columns=["population", "millions"]).describe().reset_index())


def latest() -> None:
    """The first projected years beside the last estimates, and beside the UN's own projection."""
    counts = revision(2024).count.sel(year=2023).sum(["sex", "age"]).swap_dims(population="code")
    # The UN's annual populations are at the end of the year.
    un = 500 * un_table(2024, "popprojMed")[["2024", "2025"]].sum(axis=1)
    rows, large = [], counts["code"][counts > 1e6].to_numpy()
    for base, estimates in ((2023, revision(2024)), (2020, estimates_of(DATA / "wpp2024"))):
        world = replace(REQUEST, until=2025, draws=1000, step=1).projected(
            estimates.between(None, None)
        )
        medians = totals(world, 2025)["median"]
        error = (medians / un - 1)[large].abs()
        tfr = world.quantity("tfr").sel(population="China", year=2024).median().item()
        rows.append(
            {"base": base, "countries": len(large), "within 1%": (error < 0.01).mean()}
            | {"median error": error.median(), "China's TFR in 2024": tfr, "Ukraine": medians[804]}
        )
    show("world_latest", pd.DataFrame(rows), 4)


def offline() -> None:
    full, base = totals(from_2024(), 2050), totals(from_2024(), 2020)["median"]
    large = [code for code in revision(2024).codes if base.get(code, 0) > 5e6]
    bundled = estimates_of(None)
    names = bundled.names[np.isin(bundled.codes, large)].tolist()
    alone = bm.project_world(countries=names, until=2050, draws=250, seed=0, fits=REQUEST.fits)
    coarse = totals(alone, 2050)
    error = (coarse["median"].reindex(large) / full["median"][large] - 1).abs()
    row = {"countries": len(large), "within 7%": (error < 0.07).mean(), "median": error.median()}
    show("world_offline", pd.DataFrame([row]))
    print((100 * error[~(error < 0.07)]).rename(full["population"]).round(1).to_dict())


if __name__ == "__main__":
    parts = protocol, real_time, un_assumptions, to_2100, offline, latest
    run_parts(*parts, *[revision_sizes] * ("revision_sizes" in sys.argv))
