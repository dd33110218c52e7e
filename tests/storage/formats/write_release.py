"""Write a release's saved fits and results, and what they give, as one archive. See README.md."""

import json
import sys
import tarfile
import tempfile
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

import bayesmort as bm
from support import e0_data, e0_world, migration_data, migration_world, synthetic

SAMPLER = bm.Sampler(draws=20, tune=100, chains=2, retries=0)
YEARS = np.arange(2001, 2021)
AHEAD, DRAWS, SEED = 15, 2000, 5
LEVELS = np.array([0.1, 0.5, 0.9])
# Five standard errors of the difference between the ranks of a quantile in two samples.
MARGIN = 5 * np.sqrt(2 * LEVELS * (1 - LEVELS) / DRAWS)
GROUPS = ("data", "history", "posterior", "sample_stats", "trajectories", "details")


def fitted(model, data):
    return replace(model, sampler=SAMPLER).fit(data, seed=1, workers=1)


def wavering(*shape):
    return np.random.default_rng(0).standard_normal(shape).cumsum(axis=-1)


def fits():
    both = synthetic(years=range(1996, 2010), shifting=True)
    women = both.sel(sex=["female"])
    yield "tvf", fitted(bm.TVF(), both)
    yield "tvf-pooled", fitted(bm.TVF(), synthetic("A", "B", "C", years=range(1996, 2010)))
    yield "ishii2014", bm.Ishii2014().fit(bm.example_data("japan_indices"), seed=1)
    yield "lc", (lee_carter := fitted(bm.LeeCarter(components=2, shocks=[2001]), both))
    adults = [bm.AdultModel(form) for form in ("ph", "hs", "hl", "ld")]
    for model in (bm.Komatsu(), bm.LeeCarterRotation(), bm.AgeShifting(), bm.Oikawa(), *adults):
        yield model.name, fitted(model, women)
    for model in (
        bm.PoissonLeeCarter(),
        bm.CairnsBlakeDowd(likelihood="negative_binomial"),
        bm.AgePeriodCohort(),
        bm.RenshawHaberman(),
        bm.M7(likelihood="binomial"),
        bm.Plat(),
    ):
        yield model.name, fitted(replace(model, ages=(75, 86)), women)
    average = bm.ModelAverage(["lc", "komatsu"], weights=[0.3, 0.7])
    yield "average", fitted(average, women)
    book = women.sel(age=slice(60, 95), year=slice(2003, None)).assign_coords(population=["Fund"])
    book = book.assign(deaths=book["deaths"] * 0.007, exposure=book["exposure"] * 0.01)
    yield "portfolio", fitted(bm.Portfolio(lee_carter.project(2025, 8)), book)

    yield "e0", fitted(bm.HierarchicalE0(hierarchy="data"), e0_world(6))
    yield "e0-un", fitted(bm.HierarchicalE0("un", hierarchy="data"), e0_world(6))
    e0 = bm.HierarchicalE0().fit(e0_data(80 + (YEARS - 2020) / 6, YEARS, ["Japan"]), seed=1)
    yield "e0-borrowed", e0

    countries = bm.example_data("world_tfr5").isel(population=slice(0, 198, 9))
    yield "tfr", fitted(bm.HierarchicalTFR(), countries)
    for variant in ("un2010", "un2019"):
        yield f"tfr-{variant}", fitted(bm.HierarchicalTFR(variant), countries)
    japan = bm.example_data("world_tfr").sel(population=["Japan"], year=slice(2020))
    yield "tfr-borrowed", (tfr := bm.HierarchicalTFR().fit(japan, seed=1))
    yield "no-change", bm.NoChange().fit(countries.isel(population=[0, 1]), seed=1)

    for variant in ("default", "un"):
        model = bm.HierarchicalMigration(variant, hierarchy="data")
        yield model.name, fitted(model, migration_world(6))
    moves = migration_data(2 + wavering(len(YEARS)), YEARS)
    yield "migration-borrowed", bm.HierarchicalMigration().fit(moves, seed=1)
    yield "migration-ar1", fitted(bm.MigrationAR1(), moves[["count"]].rename(count="migration"))

    names = ["Japan", "North", "South"]
    apart = wavering(3, len(YEARS)) * np.array([[0], [1], [1]])
    seen = japan["tfr"].sel(year=YEARS).to_numpy() * np.exp(apart / 50)
    seen = xr.Dataset({"tfr": (("population", "year"), seen)}, {"population": names, "year": YEARS})
    yield "regional-tfr", fitted(bm.Regional(tfr.project(2035, 40)), seen)
    seen = e0_data(80 + (YEARS - 2020) / 6 + apart[1:] / 10, YEARS, names[1:])
    yield "regional-e0", fitted(bm.Regional(e0.project(2035, 40)), seen)


def results(folder):
    def projected(name):
        return bm.load_fit(folder / f"fit-{name}.nc").project(2025, 5)

    yield "migration", projected("migration")
    japan = bm.example_data("japan_population")
    inputs = {"mortality": projected("e0-borrowed"), "fertility": projected("tfr-borrowed")}
    whole = bm.project_population(japan, until=2023, migration=1e5, draws=5, seed=1, **inputs)
    young = xr.where(japan["age"] < 40, 0.4, 0.2)
    base = xr.concat([japan * young, japan * (1 - young)], "population")
    base = base.assign_coords(population=["North", "South"])
    inputs = {"mortality": projected("regional-e0"), "fertility": projected("regional-tfr")}
    yield "regions", bm.project_regions(base, national=whole, seed=1, **inputs)
    pair = ["Japan", "Kenya"]
    yield (
        "world",
        bm.project_world(
            until=2035, countries=pair, groups={"Pair": pair}, draws=5, seed=1, workers=1
        ),
    )


def contents(opened):
    """Each array's sizes, and its labels or a sum that changes with the order of its numbers."""
    found = {}
    for group in (name for name in GROUPS if hasattr(opened, name)):
        for name, array in getattr(opened, group).variables.items():
            values = array.transpose(*sorted(array.dims)).to_numpy().ravel()
            if values.dtype.kind in "fiub":
                finite = np.nan_to_num(values.astype(float), nan=0, posinf=0, neginf=0)
                digest = float(abs(finite) @ np.linspace(1, 2, len(values)))
            else:
                digest = values.tolist()
            found[f"{group}/{name}"] = [dict(array.sizes), digest]
    return found


def quantiles(projection, levels):
    """Of every stored quantity, in the last two years and at every fifth age."""
    found = {}
    for name in projection.trajectories:
        chosen = {"year": slice(-2, None), "age": slice(None, None, 5)}
        values = projection.quantity(name).isel(chosen, missing_dims="ignore")
        values = values.transpose("draw", *sorted(set(values.dims) - {"draw"})).to_numpy()
        found[name] = np.quantile(values.reshape(len(values), -1), levels, axis=0)
    return found


def future_of(fit):
    return fit.project(fit.data["year"][-1].item() + AHEAD, DRAWS, SEED)


def record(opened):
    found = {
        "contents": contents(opened),
        "notes": list(opened.notes),
        "seed": opened.seed,
        "rhat": opened.convergence.rhat,
    }
    if isinstance(opened, bm.Projection):
        found["summary"] = opened.summary().to_dict("list")
        return found | {"kind": opened.kind, "specification": opened.specification}
    future = future_of(opened)
    for side, levels in (("lower", LEVELS - MARGIN), ("upper", LEVELS + MARGIN)):
        found[side] = {name: v.tolist() for name, v in quantiles(future, levels).items()}
    return found | {"model": opened.model.name, "years": future.trajectories["year"].data.tolist()}


def main(archive):
    print("Writing with", bm.__file__)
    warnings.simplefilter("ignore", bm.ConvergenceWarning)
    with tempfile.TemporaryDirectory() as name, tarfile.open(archive, "w:xz") as tar:
        folder = Path(name)
        for prefix, made, load in (
            ("fit", fits(), bm.load_fit),
            ("result", results(folder), bm.load),
        ):
            for name, each in made:
                each.save(path := folder / f"{prefix}-{name}.nc")
                path.with_suffix(".json").write_text(json.dumps(record(load(path))))
                print(path.name, path.stat().st_size, flush=True)
        for path in sorted(folder.iterdir()):
            tar.add(path, path.name)


if __name__ == "__main__":
    main(sys.argv[1])
