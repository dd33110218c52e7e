"""One synthetic table, written in random layouts: each is read right or refused, never misread."""

import csv
import io
import itertools
import os
import random

import pytest

import bayesmort as bm

CASES = int(os.environ.get("BAYESMORT_LAYOUTS", 100))
LEVELS = {
    "place": ["Kenya", "Peru"],
    "sex": ["female", "male"],
    "year": [2018, 2019, 2020],
    "age": [0, 1, 5, 10],
}
WIDTHS = [1, 4, 5, float("inf")]
NAMES = {
    "place": ["Country", "Region", "GEO"],
    "sex": ["Sex", "gender"],
    "year": ["Year", "TIME", "Period"],
    "age": ["Age", "Age group", "Five-Year Age Groups"],
}
WORDS = {
    "place": [["Kenya", "Peru", "Total"]],
    "sex": [["Female", "Male", "Total"], ["Women", "Men", "Both sexes"], ["F", "M", "T"]],
    "year": [["2018", "2019", "2020"], ["2018", "2019", "2020 (p)"]],
    "age": [
        ["0", "1-4", "5-9", "10+", "Total"],
        ["Infant", "1 to 4 years", "5 to 9 years", "10 years and over", "All ages"],
        ["Y_LT1", "Y1-4", "Y5-9", "Y_GE10", "TOTAL"],
        ["under 1", "1-4", "5-9", "Open-ended age class", "Total"],
        ["nourrissons", "1-4", "5-9", "10 & beyond", "Total"],
    ],
}
TITLES = ["", "Population by age", "Table 3: Population estimates, revised 2021"]
FOOTERS = [
    "Source: register, 2021",
    "Note: 3.1 percent were imputed",
    "1) See page 12",
    "* rounded",
]


def random_table(rng):
    """The text, and the count that it holds for each place, sex, year and age."""
    levels = {dim: range(len(values)) for dim, values in LEVELS.items()}
    # Counts that look like years or ages are the hardest to tell from labels.
    low, high = rng.choice([(1, 99), (1990, 2030), (100, 900_000)])
    truth = {cell: rng.randint(low, high) for cell in itertools.product(*levels.values())}
    words = {dim: rng.choice(choices) for dim, choices in WORDS.items()}
    shown = {d: [*levels[d], *[-1] * (d in ("sex", "age") and rng.random() < 0.3)] for d in levels}
    in_thousands = rng.random() < 0.2

    def figure(at):
        parts = [levels[dim] if at[dim] < 0 else [at[dim]] for dim in levels]
        total = sum(truth[cell] for cell in itertools.product(*parts))
        return f"{total / 1000:.3f}" if in_thousands else str(total)

    dims = rng.sample(list(levels), len(levels))
    cut = rng.randint(1, 4)
    down, across = dims[:cut], dims[cut:]
    columns = [
        dict(zip(across, c, strict=True)) for c in itertools.product(*map(shown.get, across))
    ]
    section = down.pop(0) if len(down) > 1 and rng.random() < 0.2 else None
    stub = [rng.choice(NAMES[dim]) if not across or rng.random() < 0.85 else "" for dim in down]
    heading = headings(rng, stub, [[words[d][c[d]] for c in columns] for d in across])
    extra = rng.choice(
        [None, None, "Flag", "Standard error", "Share (%)", "ID", "Change 2018-2020"]
    )
    rows, sparse = (
        [
            [*row, *[extra * (row is heading[-1])] * bool(extra)] if extra else row
            for row in heading
        ],
        rng.random() < 0.2,
    )
    for part in shown[section] if section else [None]:
        rows += [[words[section][part]]] if section else []
        before = ()
        for cell in itertools.product(*map(shown.get, down)):
            at = dict(zip(down, cell, strict=True)) | {section: part}
            labels = [
                "" if sparse and cell[: i + 1] == before[: i + 1] else words[dim][at[dim]]
                for i, dim in enumerate(down)
            ]
            other = [] if not extra else ["e" if extra == "Flag" else str(rng.randint(low, high))]
            rows.append([*labels, *(figure(at | column) for column in columns), *other])
            before = cell
    title, footer = rng.choice(TITLES), rng.sample(FOOTERS, rng.randint(0, 2))
    if in_thousands:
        where = rng.choice(["title", "line", "prose"])
        title += {"title": " (thousands)", "line": "\nUnit: thousands"}.get(where, "")
        footer += ["Thousands are shown to three decimals"] * (where == "prose")
    out = io.StringIO()
    csv.writer(out, delimiter=rng.choice(",\t|"), lineterminator="\n").writerows(rows)
    return "\n".join([title, out.getvalue(), *footer]), truth


def headings(rng, stub, across):
    if not across:
        return [[*stub, rng.choice(["Population", "Value", "Number"])]]
    style = rng.choice(["joined", "repeated", "merged", "merged", "centred"])
    if style == "joined":
        return [[*stub, *map(" ".join, zip(*across, strict=True))]]
    rows = []
    for labels in across[:-1]:
        runs = [list(run) for _, run in itertools.groupby(labels)]
        at = {"merged": 0, "centred": len(runs[0]) // 2}.get(style)
        rows.append([cell * (at in (None, i)) for run in runs for i, cell in enumerate(run)])
    rows.append(across[-1])
    named = rng.choice([0, len(rows) - 1])
    return [[*(name * (i == named) for name in stub), *row] for i, row in enumerate(rows)]


def outcome(seed, folder):
    text, truth = random_table(random.Random(seed))
    (folder / "table.csv").write_text(text)
    try:
        count = bm.read_population(folder / "table.csv")["count"]
    except bm.InputError as refusal:
        return f"refused: {refusal}"
    labels = {"population" if dim == "place" else dim: values for dim, values in LEVELS.items()}
    count = count.drop_sel(sex="total", errors="ignore")
    assert {dim: count[dim].to_numpy().tolist() for dim in count.dims} == labels, (seed, text)
    assert count["age_width"].to_numpy().tolist() == WIDTHS, (seed, text)
    assert count.to_numpy().ravel() == pytest.approx(list(truth.values())), (seed, text)
    return "read"


def test_each_layout_is_read_right_or_refused(tmp_path):
    outcomes = [outcome(seed, tmp_path) for seed in range(CASES)]
    assert outcomes.count("read") > CASES / 2  # refusing everything would pass too
