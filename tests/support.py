"""Synthetic data, and what else several test files use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesmort as bm
from bayesmort.cli import main

ROOT = Path(__file__).parents[1]
REFERENCE = ROOT / "tests" / "reference"
CASES = ROOT / "tests" / "data" / "cases"
DATA = Path(os.environ.get("BAYESMORT_DATA", ROOT.parent / "shared" / "data"))
# Too short to converge, and enough for tests of everything but the posterior's accuracy.
BRIEF = bm.Sampler(draws=60, tune=80, chains=2, retries=0)
BRIEF_TOML = "[sampler]\ndraws = 60\ntune = 80\nchains = 2\nretries = 0\n"


def status(*arguments):
    """Text is split at its spaces, and anything else is one argument."""
    words = [each.split() if isinstance(each, str) else [str(each)] for each in arguments]
    with pytest.raises(SystemExit) as stop:
        main(sum(words, []))
    return stop.value.code


def expected_rows(folder=CASES):
    """The rows of a folder's expected.csv, each with the `path` of its file."""
    rows = pd.read_csv(folder / "expected.csv", dtype=str, keep_default_na=False)
    return list(rows.assign(path=[folder / name for name in rows["file"]]).itertuples())


def assert_expected(case, **options):
    """One of `expected_rows` holds when its file is read with these options."""
    read = getattr(bm, case.reader)
    if case.variable == "refusal":
        with pytest.raises(bm.InputError, match=case.value):
            read(case.path, **options)
        return
    data = read(case.path, **options)
    if case.variable == "absent" and not case.year:
        assert len(data) and case.value not in data
        return
    if case.reader == "read_table":
        table, name = data[data["quantity"] == case.variable], "value"
    else:
        table, name = data.to_dataframe().reset_index(), case.variable
    assert len(table)
    for label in ("population", "sex", "age", "year"):
        if wanted := getattr(case, label):
            table = table[table[label] == (int(wanted) if wanted.isdigit() else wanted)]
    if case.variable == "absent":
        assert table.empty
    else:
        from_q = case.file.startswith(("ssa_life_table", "statistik_austria", "life_table_tall"))
        wanted = pytest.approx(float(case.value), rel=0.005 if from_q else 1e-9)
        assert table[name].tolist() == [wanted]


def true_rates(years, sex="female", ages=None, shifting=False):
    """A Siler curve that falls by 2% a year at every age, or whose old ages shift as fast."""
    ages = np.arange(111) if ages is None else ages
    fall = 0.02 * (np.asarray(years)[:, None] - 2000)
    senescent = 1 / (1 + np.exp(shifting * fall - 0.11 * (ages - (103 if sex == "female" else 99))))
    young = 0.006 * np.exp(-2.0 * ages) + 2e-4
    return young * np.exp(-fall) + senescent * np.exp(-fall * (not shifting))


def synthetic_frame(name="Utopia", years=range(1990, 2010), size=2e5, seed=0, shifting=False):
    rng, tables = np.random.default_rng(seed), []
    passing = np.exp(rng.normal(0, 0.01, (len(years), 1)).cumsum(axis=0))
    for sex in ("female", "male"):
        rate = true_rates(years, sex, shifting=shifting) * passing
        exposure = np.round(size * np.exp(-np.cumsum(rate, axis=1)), 2)
        index = pd.MultiIndex.from_product(
            [[name], [sex], years, range(111)], names=["country", "sex", "year", "age"]
        )
        tables.append(
            pd.DataFrame(
                {
                    "deaths": rng.poisson(rate * exposure).ravel() * 1.0,
                    "exposure": exposure.ravel(),
                },
                index,
            )
        )
    return pd.concat(tables).reset_index()


def synthetic(*names, **options):
    names = names or ("Utopia",)
    return bm.read_mortality(
        pd.concat([synthetic_frame(name, seed=i, **options) for i, name in enumerate(names)])
    )


def hmd_text(frame, column, title=None):
    kind = {"deaths": "Deaths", "exposure": "Exposure to risk", "rate": "Death rates"}[column]
    wide = frame.pivot(index=["year", "age"], columns="sex", values=column)
    title = (
        f"{frame['country'].iloc[0]}, {kind} (period 1x1), \tLast modified: 01 Jan 2020"
        if title is None
        else title
    )
    lines = [title, "", "  Year   Age   Female   Male"]
    for (year, age), row in zip(wide.index, wide.to_numpy(), strict=True):
        figures = "   ".join("." if np.isnan(x) else f"{x:.6f}" for x in row)
        lines.append(f"  {year}   {age}{'+' * (age == 110)}   {figures}")
    return "\n".join(lines) + "\n"


def write_hmd(folder, frame):
    folder.mkdir(exist_ok=True)
    (folder / "Deaths_1x1.txt").write_text(hmd_text(frame, "deaths"), encoding="utf-8")
    (folder / "Exposures_1x1.txt").write_text(hmd_text(frame, "exposure"), encoding="utf-8")
    return folder


def grouped(data, starts):
    """Counts added up to age groups, the last of them open."""
    group = xr.DataArray(
        np.array(starts)[np.searchsorted(starts, data["age"], "right") - 1],
        dims="age",
        name="group",
    )
    return (
        data.drop_vars("age_width")
        .groupby(group)
        .sum()
        .rename(group="age")
        .transpose(*data["deaths"].dims)
    )


def mortality_projection(log_rate, years, name="Utopia", sexes=("female", "male")):
    """A projection made by hand from log rates that broadcast to (sex, draw, year, age)."""
    shape = np.broadcast_shapes(np.shape(log_rate), (len(sexes), 1, len(years), 111))
    coords = {
        "population": [name],
        "sex": list(sexes),
        "draw": range(shape[1]),
        "year": list(years),
        "age": range(111),
    }
    return bm.Projection(
        "mortality",
        xr.Dataset({"log_rate": (tuple(coords), np.broadcast_to(log_rate, shape)[None])}, coords),
    )


def fertility_projection(tfr, years, name="Utopia", past=None):
    tfr = np.broadcast_to(tfr, np.broadcast_shapes(np.shape(tfr), (1, len(years))))
    coords = {"population": [name], "draw": range(len(tfr)), "year": list(years)}
    history = xr.Dataset()
    if past:
        history = xr.Dataset(
            {"tfr": (("population", "year"), [list(past.values())])},
            {"population": [name], "year": list(past)},
        )
    return bm.Projection(
        "fertility", xr.Dataset({"tfr": (tuple(coords), tfr[None])}, coords), history
    )


def e0_data(level, years, names=("Utopia",), gap=5.0):
    """Both sexes' life expectancy, from their mean and their gap (population, year)."""
    level = np.broadcast_to(level, (len(names), len(years)))
    e0 = np.stack([level + gap / 2, level - gap / 2], axis=1)
    coords = {"population": list(names), "sex": ["female", "male"], "year": list(years)}
    return xr.Dataset({"e0": (tuple(coords), e0)}, coords)


def e0_world(countries=24, seed=0):
    """Five-year gains of 2 years, with a deviation of 0.5 of which half the variance is common."""
    rng, years = np.random.default_rng(seed), np.arange(1953, 2019, 5)
    own, common = rng.standard_normal((2, countries, len(years)))
    common = (common[0] - common[0].mean()) / common[0].std()
    gains = 2 + 0.5 * (own + common) / 2**0.5
    level = rng.uniform(35, 50, (countries, 1)) + gains.cumsum(axis=1)
    gap = 4 + 0.2 * rng.standard_normal(level.shape).cumsum(axis=1)
    return e0_data(level, years, [f"Land {i:02}" for i in range(countries)], gap)


def migration_data(rate, years, names=("Utopia",), size=5e6):
    rate = np.broadcast_to(rate, (len(names), len(years))).astype(float)
    coords = {"population": list(names), "year": list(years)}
    count = rate * np.reshape(size, (-1, 1)) / 1000
    return xr.Dataset({"count": (tuple(coords), count), "rate": (tuple(coords), rate)}, coords)


def migration_world(countries=40, seed=0):
    """Five-year rates that keep 0.6 of their distance from a level, with shocks of 2 per 1,000."""
    rng, years = np.random.default_rng(seed), np.arange(1953, 2019, 5)
    level, rate = rng.normal(0, 5, countries), 2 * rng.standard_normal((countries, len(years)))
    for t in range(1, len(years)):
        rate[:, t] += 0.6 * rate[:, t - 1]
    return migration_data(rate + level[:, None], years, [f"Land {i:02}" for i in range(countries)])


def planned_runs(model, data):
    """Each `Run` that `model.fit(data)` would sample."""
    from bayesmort.inference.fit import part_of

    data = model._prepare(data)[0]
    parts = [model._part(part_of(model, data, labels)) for labels in model._labels(data)]
    return [run for part in parts for run in part.plan()]


def assert_plain_equals_accelerated(model, data, tolerance=1e-8):
    """PyTensor's density of each plain model is the tape's of the form that is sampled by default.

    Values agree up to a constant, and gradients relative to their largest entry.
    Returns the largest error of each kind.
    """
    from bayesmort.inference.accelerators.tape.density import Density
    from bayesmort.inference.sampler.standard import GraphDensity

    runs, rng, errors = planned_runs(model, data), np.random.default_rng(0), []
    assert runs
    for run in runs:
        plain = GraphDensity(run.build(), run.start)
        fast = Density((run.accelerated or run.build)(), run.start)
        assert plain.model.observed_RVs
        assert [rv.name for rv in plain.model.free_RVs] == [rv.name for rv in fast.model.free_RVs]
        np.testing.assert_array_equal(plain.centre, fast.centre)
        points = fast.centre + fast.spread * rng.uniform(-1, 1, (3, len(fast.centre)))
        (values, gradients), (fast_values, fast_gradients) = (
            map(np.array, zip(*map(density, points), strict=True)) for density in (plain, fast)
        )
        assert np.isfinite(values).all() and np.ptp(values) > 0
        value_error = np.ptp(values - fast_values) / max(np.ptp(values), 1)
        gradient_error = np.abs(gradients - fast_gradients).max() / np.abs(gradients).max()
        assert value_error < tolerance, (run.name, value_error)
        assert gradient_error < tolerance, (run.name, gradient_error)
        errors.append((value_error, gradient_error))
    return np.max(errors, axis=0)
