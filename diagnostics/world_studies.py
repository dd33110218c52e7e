"""The figures of docs/world.md, from short sampler runs that are kept and used again.

python diagnostics/world_studies.py [protocol] [real_time] [un_assumptions] [to_2100] [offline]

`revision_sizes` refits the bundled sizes of the base's errors.
"""

import sys
from dataclasses import asdict, dataclass, replace
from functools import cache

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, stats

import bayesmort as bm
from bayesmort.demography.graduation import OPEN_AGE
from bayesmort.demography.level_curves import LEVELS, ungrouped
from bayesmort.demography.life_table import close_at, survival_ratios
from bayesmort.population.world import revisions
from bayesmort.population.world.backtest import backtest_world
from bayesmort.population.world.estimates import (
    SEXES,
    STEP,
    TO_LABEL,
    YEAR_WEIGHTS,
    Estimates,
    grouped_survival,
)
from bayesmort.population.world.paths import Paths
from bayesmort.population.world.places import Places
from bayesmort.population.world.projection import Request, estimates_of
from bayesmort.population.world.simulation import Simulation
from common import DATA, RESULTS, SHORT, run_parts, show

REQUEST = Request(2100, draws=500, seed=0, fits=RESULTS / "checkpoints", sampler=asdict(SHORT))
SHOWN = ["quantity", "origin", "n", "coverage80", "coverage95", "mae", "bias", "width80"]


@cache
def revision(year: int) -> Estimates:
    return estimates_of(DATA / f"wpp{year}")


def un_table(year: int, name: str) -> pd.DataFrame:
    table = pd.read_csv(DATA / f"wpp{year}" / f"{name}.txt", sep="\t")
    return table.drop_duplicates([c for c in ("country_code", "age") if c in table]).set_index(
        "country_code"
    )


def totals(world: bm.Projection, year: int) -> pd.DataFrame:
    table = world.sel(sex="total", year=year).summary("total").drop(columns=["sex", "age"])
    return table.set_index(world.trajectories["code"].to_numpy())


def protocol() -> None:
    result = backtest_world(REQUEST, revision(2019), [1990, 2000])
    show("world_protocol", result.by("origin")[SHOWN])
    whole = result.outcomes.query("quantity == 'log_total (world)'")
    show("world_total", whole[["origin", "year", "bias", "pit", "width95", "coverage95"]])


def real_time() -> None:
    rows = []
    for uncertain in (False, True):
        request = replace(REQUEST, uncertain_base=uncertain)
        last = backtest_world(request, revision(2012), [2010], revision(2024)).outcomes
        grouped = last.query("year == 2020").groupby("quantity")
        table = grouped[["coverage80", "coverage95"]].mean()
        table = table.assign(n=grouped.size(), median_error=grouped["mae"].median())
        rows.append(table.reset_index().assign(uncertain_base=uncertain))
    show("world_real_time", pd.concat(rows))


def revision_sizes() -> None:
    old, new = (revision(year).between(None, 2010) for year in (2012, 2024))
    _, own, theirs = np.intersect1d(old.codes, new.codes, return_indices=True)
    old, new, rows = old.take(own), new.take(theirs), []
    last = {
        "log_population": lambda e: np.log(e.count[:, :, -1].sum(["sex", "age"])),
        "log_tfr": lambda e: np.log(e.parts["fertility"]["tfr"][:, -1]),
        "e0": lambda e: e.e0[..., -1].mean("sex"),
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
    estimates, starts = revision(year), np.arange(2020, 2100, STEP)

    def periods(past: str, future: str) -> np.ndarray:
        table = un_table(year, future).combine_first(un_table(year, past)).loc[estimates.codes]
        if "2020-2025" in table:
            return table[[f"{t}-{t + STEP}" for t in starts]].to_numpy()
        return np.array(
            [table[[str(t + lag) for lag in range(6)]] @ YEAR_WEIGHTS for t in starts]
        ).T

    def result(kind: str, name: str, values: np.ndarray) -> bm.Projection:
        coords = {"population": estimates.names} | ({"sex": SEXES} if name == "e0" else {})
        coords |= {"draw": [0], "year": starts + TO_LABEL}
        return bm.Projection(
            kind, xr.Dataset({name: (tuple(coords), values[..., None, :])}, coords)
        )

    e0 = np.stack([periods(f"e0{sex}", f"e0{sex}proj") for sex in "FM"], axis=1)
    if year == 2019:
        migrants = periods("migration", "migration") * 1000 / STEP
    else:
        migrants = periods("migration", "migrationprojMed") * 1000
    return {
        "fertility": result("fertility", "tfr", periods("tfr", "tfrprojMed")),
        "mortality": result("life expectancy", "e0", e0),
        "migration": result("migration", "migration", migrants),
    }


@dataclass(frozen=True)
class PublishedBirths:
    """In the place of `Births`: shares (period, country, age) and sex ratios (period, country)."""

    shares: np.ndarray
    sex_ratio: np.ndarray

    def rates(self, tfr: np.ndarray, period: int) -> np.ndarray:
        return tfr[period, ..., None] * self.shares[period, :, None] / STEP

    def shares_by_sex(self, period: int) -> np.ndarray:
        ratio = self.sex_ratio[period, :, None, None]
        return np.concatenate([np.ones_like(ratio), ratio], axis=1) / (1 + ratio)


def on_the_uns_rates() -> Simulation:
    """WPP 2019's own death rates, fertility by age, sex ratios and migrants, to 2050."""
    estimates, starts = revision(2019).between(None, None), np.arange(2020, 2050, STEP)
    size = len(starts), len(estimates.names)

    def published(name: str) -> np.ndarray:
        table = un_table(2019, name).loc[estimates.codes, [f"{t}-{t + STEP}" for t in starts]]
        return table.to_numpy().T.reshape(*size, -1)

    survival, ages = [], estimates.parts["mortality"]["age"].to_numpy()
    for sex in SEXES:
        curves = ungrouped(published(f"mx{sex[0].upper()}").reshape(-1, len(ages)), ages)
        ratios = survival_ratios(np.exp(close_at(curves, OPEN_AGE)), sex)
        survival.append(grouped_survival(ratios, 21).reshape(*size, 1, 21))
    paths = Paths(
        tfr=published("tfrprojMed"),
        e0=np.full((*size, 2, 1), LEVELS[0]),
        migration=published("migration") * 1000 / STEP,
        counted=np.ones(size[1], bool),
        tables=np.zeros((size[1], 2, len(LEVELS), 21)),
        own_survival=dict(enumerate(np.stack(survival, axis=2).swapaxes(0, 1))),
    )
    shares = np.pad(published("percentASFR") / 100, ((0, 0), (0, 0), (3, 11)))
    return Simulation(
        Places.of(estimates, {}),
        np.append(starts, 2050),
        estimates.count.to_numpy()[:, :, -1:],
        np.ones((size[1], 1)),
        paths,
        PublishedBirths(shares, published("sexRatio")[..., 0]),
        estimates.movers(),
        closed=True,
    )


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
        beside_wpp2019("rates by age", on_the_uns_rates().trajectories([])),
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
    table = table.loc[revision(2024).codes].sort_values("upper95")
    gulf = table.loc[[48, 414, 512, 634, 682, 784]]
    ends = pd.concat([table.nsmallest(6, "lower95"), table.tail(6), gulf]).drop_duplicates()
    print(f"\n2100 as multiples of 2020\n{ends.round(2).to_string(index=False)}")
    show("world_extremes", table.drop(columns=["population", "millions"]).describe().reset_index())


def offline() -> None:
    full, base = totals(from_2024(), 2050), totals(from_2024(), 2020)["median"]
    large = [code for code in revision(2024).codes if base[code] > 5e6]
    bundled = estimates_of(None)
    names = bundled.names[np.isin(bundled.codes, large)].tolist()
    alone = bm.project_world(countries=names, until=2050, draws=250, seed=0, fits=REQUEST.fits)
    coarse = totals(alone, 2050)
    error = (coarse["median"].reindex(large) / full["median"][large] - 1).abs()
    row = {"countries": len(large), "within 7%": (error < 0.07).mean(), "median": error.median()}
    show("world_offline", pd.DataFrame([row]))
    print((100 * error[~(error < 0.07)]).rename(full["population"]).round(1).to_dict())


if __name__ == "__main__":
    parts = protocol, real_time, un_assumptions, to_2100, offline
    run_parts(*parts, *[revision_sizes] * ("revision_sizes" in sys.argv))
