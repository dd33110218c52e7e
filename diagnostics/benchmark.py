"""Speed and memory, for docs/performance.md. Run it on an idle machine, once for each stack.

python diagnostics/benchmark.py [commands] [large_fits] [years] [engine] [many_draws] [tenfold]
[population] [world] [regions] [one_country] [life_expectancy] [reading]

`commands`, `large_fits` and `world` also time the checkout that BASELINE names, such as an
earlier release.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from world_studies import REQUEST, with_single_ages

import bayesmort as bm
from bayesmort.demography.engine import intercept_change, run_tvf
from bayesmort.demography.graduation import AGES, extend_logistically
from bayesmort.notes import Code, coded
from common import DATA, PANEL, ROOT, hmd, run_parts, show

BRIEF = bm.Sampler(draws=250, tune=150, chains=2, retries=0)
STACK = f"python{sys.version_info.major}.{sys.version_info.minor}"


def timed(work: Callable[[], object]) -> tuple[float, object]:
    started = time.perf_counter()
    result = work()
    return time.perf_counter() - started, result


def measured(arguments: list[object], **environment: str) -> dict[str, float]:
    """Seconds and peak memory of a new Python process."""
    # A small parent, because a child's peak memory starts at that of the process that forks it.
    watcher = (
        "import json, resource, subprocess, sys, time; t = time.perf_counter();"
        "status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode;"
        "peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss;"
        "print(json.dumps({'seconds': time.perf_counter() - t, 'GB': peak * 1024 / 1e9, "
        "'status': status}))"
    )
    command = [sys.executable, "-c", watcher, sys.executable, *map(str, arguments)]
    return json.loads(
        subprocess.run(
            command, env=os.environ | environment, stdout=subprocess.PIPE, check=True
        ).stdout
    )


def _beside_the_baseline(name: str, jobs: dict[str, list[object]], runs: tuple[str, ...]) -> None:
    """A first run starts with no compiled code; a repeat run finds what the first left."""
    rows, trees = [], {"now": ROOT, "baseline": os.environ.get("BASELINE")}
    for job, arguments in jobs.items():
        for tree, folder in ((tree, folder) for tree, folder in trees.items() if folder):
            with tempfile.TemporaryDirectory() as scratch:
                cold = {"NUMBA_CACHE_DIR": scratch} if "first" in runs else {}
                for run in runs:
                    out = Path(scratch) / run
                    command = [*arguments, "--until", 2100, "--seed", 1, "--quiet", "--out", out]
                    row = measured(
                        ["-P", "-m", "bayesmort", *command], PYTHONPATH=str(folder), **cold
                    )
                    result = bm.load(out)
                    row["ess"] = result.convergence.ess_bulk
                    row["retries"] = len(coded(result.notes, Code.RETRIED))
                    rows.append({"job": job, "run": run, "tree": tree, **row})
                    print(rows[-1], flush=True)
    table = pd.DataFrame(rows)
    table["ratio"] = table["seconds"] / table.groupby(["job", "run"])["seconds"].transform("last")
    show(f"{name}_{STACK}", table, 2)


def commands() -> None:
    jobs = {
        "one country's mortality": ["mortality", DATA / "hmd/JPN", "--years", ":2019"],
        "five-year world fertility": ["fertility", DATA / "wpp2019/tfr.txt"],
    }
    _beside_the_baseline("commands", jobs, ("first", "repeat"))


def large_fits() -> None:
    compiling = (
        "import bayesmort as bm; brief = bm.Sampler(draws=10, tune=10, chains=1, retries=0); "
        f"data = bm.read_mortality({[str(DATA / 'hmd' / code) for code in ('AUS', 'JPN')]}); "
        "bm.TVF(sampler=brief).fit(data.sel(sex=['female', 'male'])).project(2030, 10); "
        "bm.HierarchicalTFR(sampler=brief).fit(bm.example_data('world_tfr5')).project(2030, 10)"
    )
    for folder in filter(None, (ROOT, os.environ.get("BASELINE"))):
        measured(["-P", "-W", "ignore", "-c", compiling], PYTHONPATH=str(folder))
    folders = [DATA / "hmd" / code for code in PANEL]
    jobs = {
        "ten pooled countries": ["mortality", *folders, "--years", "1990:2019", "--draws", 500],
        "annual world fertility": ["fertility", DATA / "wpp2024/tfr.txt"],
    }
    _beside_the_baseline("large_fits", jobs, ("repeat",))


def years() -> None:
    data = hmd(["SWE"]).sel(year=slice(2019))
    bm.TVF(sampler=BRIEF).fit(data, seed=1)
    models = {
        count: bm.TVF(window=count, sampler=replace(bm.TVF().sampler, retries=0))
        for count in (33, 100)
    }
    seconds = {n: cpu_seconds(partial(model.fit, data, seed=1))[0] for n, model in models.items()}
    table = pd.Series(seconds).rename_axis("years").reset_index(name="CPU seconds")
    show("years_speed", table.assign(ratio=table["CPU seconds"] / seconds[33]), 2)


def numpy_engine(a: np.ndarray, b: np.ndarray, paths: np.ndarray) -> np.ndarray:
    """The paper's scheme as a plain loop over draws and years."""
    out = np.empty((len(paths), paths.shape[1] - 1, len(a)), np.float32)
    for draw, path in enumerate(paths):
        curve, x1 = a, 70.0
        for t, ((k0, S0, g0), (k1, S1, g1)) in enumerate(zip(path[:-1], path[1:], strict=True)):
            f = intercept_change(S0, g0, S1, g1)
            x1 += ((g1 - g0) * x1 + f) / (1 - g1)
            w = np.clip((AGES - 40) / (x1 - 40), 0, 1)
            out[draw, t] = curve = np.interp(
                AGES, AGES + w * ((g1 - g0) * AGES + f) / (1 - g1), curve + (1 - w) * (k1 - k0) * b
            )
    return out


def random_paths(draws: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The paper's a and b, and synthetic paths of k, S and g over 50 years."""
    printed = bm.example_data("japan_indices").squeeze()
    a = extend_logistically(printed["a"].to_numpy(), len(AGES))
    b = np.interp(AGES, printed["age"], printed["b"])
    steps = np.random.default_rng(0).normal([-0.8, 0.15, -0.002], [0.6, 0.2, 0.003], (draws, 50, 3))
    return a, b, np.pad(steps.cumsum(axis=1), ((0, 0), (1, 0), (0, 0))) + [0, 104.6, 0]


def engine() -> None:
    a, b, paths = random_paths(10_000)
    run_tvf(a, b, paths[:2])
    slow, expected = timed(lambda: numpy_engine(a, b, paths))
    rows = []
    for scheme, regrid in (("the paper's", True), ("carried points", False)):
        fast, found = min(
            (timed(lambda regrid=regrid: run_tvf(a, b, paths, regrid=regrid)[0]) for _ in range(3)),
            key=lambda run: run[0],
        )
        rows.append(
            {
                "scheme": scheme,
                "NumPy": slow,
                "kernel": fast,
                "ratio": slow / fast,
                "largest difference": np.abs(found - expected).max(),
            }
        )
    show("engine", pd.DataFrame(rows), 5)


def _job(kind: str, populations: int, draws: int, until: int) -> None:
    """Fit briefly, then project, store and summarise. Run in a process of its own."""
    if kind == "mortality":
        data = hmd(PANEL[:populations]).sel(sex=["female"], year=slice(1990, 2019))
        model = bm.TVF(sampler=BRIEF)
    else:
        data = bm.read_fertility(DATA / "wpp2019/tfr.txt").isel(population=slice(populations))
        model = bm.HierarchicalTFR("un2019", sampler=BRIEF)
    fitting, fit = timed(lambda: model.fit(data, seed=1))
    with tempfile.TemporaryDirectory() as scratch:
        projecting, projection = timed(lambda: fit.project(until, draws))
        storing = timed(lambda: projection.save(Path(scratch) / "p.nc"))[0]
        summarising = timed(projection.summary)[0]
    Path(os.environ["TIMES"]).write_text(
        json.dumps(
            {"fit": fitting, "project": projecting, "store": storing, "summarise": summarising}
        )
    )


def _jobs(name: str, cases: list[tuple[str, int, int, int]]) -> None:
    rows = []
    for case in cases:
        with tempfile.NamedTemporaryFile("r") as times:
            code = (
                f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import "
                f"benchmark; benchmark._job{case}"
            )
            row = measured(["-W", "ignore", "-c", code], TIMES=times.name)
            rows.append(
                dict(zip(("kind", "populations", "draws", "until"), case, strict=True))
                | json.load(times)
                | row
            )
    show(name, pd.DataFrame(rows), 2)


def many_draws() -> None:
    _jobs("many_draws", [("mortality", 1, 100_000, 2070), ("fertility", 201, 100_000, 2100)])
    world = bm.HierarchicalTFR("un2019", sampler=BRIEF).fit(
        bm.read_fertility(DATA / "wpp2019/tfr.txt"), seed=1
    )
    one = bm.HierarchicalTFR("un2019", hierarchy=world).fit(
        world.data.sel(population="Kenya"), seed=1
    )
    print(
        "100,000 trajectories of one country's TFR: "
        f"{timed(lambda: one.project(2100, 100_000))[0]:.1f} s"
    )


def tenfold() -> None:
    cases = [
        ("mortality", 1, 2000, 2070),
        ("mortality", 1, 20_000, 2070),
        ("mortality", 10, 2000, 2070),
    ]
    _jobs(
        "tenfold",
        [
            *cases,
            ("fertility", 20, 2000, 2100),
            ("fertility", 20, 20_000, 2100),
            ("fertility", 200, 2000, 2100),
        ],
    )


def population() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        mortality = bm.LeeCarter().fit(hmd(["JPN"]).sel(year=slice(None, 2018)), seed=1)
        mortality.project(2094, 10_000).save(f"{scratch}/m.nc")
        fit = bm.HierarchicalTFR().fit(
            bm.example_data("world_tfr5").sel(population="Japan"), seed=1
        )
        fit.project(2095, 10_000).save(f"{scratch}/f.nc")
        call = (
            "import bayesmort as bm; "
            f"bm.project_population({str(DATA / 'hmd/JPN/Population.txt')!r}, "
            f"mortality='{scratch}/m.nc', fertility='{scratch}/f.nc', migration=1e5, until=2094)"
        )
        show("population", pd.DataFrame([measured(["-c", call])]), 2)


def cpu_seconds(work: Callable[[], object]) -> tuple[float, object]:
    """Of this process and its children, which a busy machine does not inflate."""
    before, result = sum(os.times()[:4]), work()
    return sum(os.times()[:4]) - before, result


def world() -> None:
    """All countries, 1,000 draws to 2100, from files to report. A first run saves the fits."""
    folder, out, rows = with_single_ages(), REQUEST.fits / "world", []
    runs = [(ROOT, "now", ["--step", 1]), (ROOT, "now", [])]
    runs += [(os.environ["BASELINE"], "baseline", [])] if "BASELINE" in os.environ else []
    for tree, name, step in runs:
        command = ["-P", "-m", "bayesmort", "world", folder, "--fits", REQUEST.fits / name]
        command += ["--seed", 1, "--quiet", "--force", "--out", out]
        if not (REQUEST.fits / name).exists():
            measured([*command, "--until", 2025, "--draws", 10], PYTHONPATH=str(tree))
        row = measured([*command, *step, "--until", 2100], PYTHONPATH=str(tree))
        written = sum(path.stat().st_size for path in out.iterdir() if path.is_file()) / 1e9
        rows.append({"tree": name, "step": 1 if step else 5, **row, "written GB": written})
    table = pd.DataFrame(rows)
    show("world_speed", table.assign(ratio=table["seconds"] / table["seconds"].iloc[-1]), 2)


def _regions(areas: int) -> None:
    """Synthetic shares of Japan, 200 draws for 20 years. Run in a process of its own."""
    japan = bm.example_data("japan_population")
    inputs = {"mortality": {2020: 84.5, 2040: 87.0}, "until": 2040}
    tfr = bm.example_data("world_tfr").sel(population="Japan")
    inputs["fertility"] = bm.HierarchicalTFR().fit(tfr, seed=1).project(2040, 200)
    nation = bm.project_population(japan, migration=1e5, **inputs)
    shares = np.random.default_rng(0).dirichlet(np.ones(areas), japan.sizes["age"]).T
    labels = {"population": [f"Area {n}" for n in range(areas)], "age": japan["age"].data}
    base = japan.isel(population=0, drop=True) * xr.DataArray(shares, labels)
    bm.project_regions(base, national=nation, **inputs)


def regions() -> None:
    start = f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import benchmark; "
    rows = [
        {"areas": areas, **measured(["-c", f"{start}benchmark._regions({areas})"])}
        for areas in (200, 2000)
    ]
    show("regions_speed", pd.DataFrame(rows), 2)


def _by_processor_time(name: str, jobs: dict[str, list[object]]) -> None:
    rows = []
    for job, arguments in jobs.items():
        with tempfile.TemporaryDirectory() as out:
            command = ["-m", "bayesmort", *arguments, "--until=2100", "--seed=1", "--out", out]
            seconds, row = cpu_seconds(partial(measured, command))
            rows.append({"job": job, "CPU seconds": seconds, **row})
    show(name, pd.DataFrame(rows).drop(columns="seconds"), 2)


def one_country() -> None:
    jobs = {
        "world": ["world", "--country", "Kenya"],
        "mortality": ["mortality", DATA / "hmd/JPN", "--years", ":2019"],
    }
    _by_processor_time("one_country_speed", jobs)


def life_expectancy() -> None:
    files = [DATA / "wpp2019" / f"{name}.txt" for name in ("e0F", "e0M", "tfr")]
    jobs = {"e0": ["mortality", *files[:2]], "fertility": ["fertility", files[2]]}
    _by_processor_time("e0_speed", jobs)


def reading() -> None:
    """The UN's population by single ages, beside pandas alone: the least of five turns each."""
    (file,) = with_single_ages().glob("WPP2024_PopulationBySingleAgeSex*")
    readers = {"pandas.read_csv": pd.read_csv, "read_population": bm.read_population}
    turns = [
        {name: cpu_seconds(partial(read, file))[0] for name, read in readers.items()}
        for _ in range(5)
    ]
    least = pd.DataFrame(turns).min()
    table = least.rename_axis("reader").reset_index(name="CPU seconds")
    show("reading_speed", table.assign(ratio=table["CPU seconds"] / least.iloc[0]), 2)


if __name__ == "__main__":
    run_parts(
        commands,
        large_fits,
        years,
        engine,
        many_draws,
        tenfold,
        population,
        world,
        regions,
        one_country,
        life_expectancy,
        reading,
    )
