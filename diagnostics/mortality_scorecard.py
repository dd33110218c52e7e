"""The mortality scorecard of docs/validation.md.

    python diagnostics/mortality_scorecard.py [together] [alone] [stress] [other_origins]
    [other_models]

With no argument every part runs. An interrupted run resumes from diagnostics/results/checkpoints;
delete that folder after changing a model.
"""

import time
from dataclasses import replace

import pandas as pd

import bayesmort as bm
from common import ORIGINS, PANEL, QUICK, RESULTS, STRESS, hmd, run_parts, show

PAIR = {"tvf": bm.TVF(sampler=QUICK), "lc": bm.LeeCarter(sampler=QUICK)}
OTHER_MODELS = ["ishii2014", "komatsu", "lc-er", "age-shifting", "oikawa", "poisson-lc"]
SHOWN = ["coverage80", "coverage80_low", "coverage80_high", "coverage95", "crps", "bias", "width80"]


def scored(name: str, models: dict, codes: list[str], origins: list[int], alone: bool) -> None:
    started = time.perf_counter()
    result = bm.backtest(
        models, hmd(codes), origins, separately=alone, checkpoints=RESULTS / "checkpoints"
    )
    show(name, result.by()[["model", "quantity", *SHOWN]])
    if any(isinstance(model, bm.TVF) for model in models.values()):
        for by in ("sex", "origin", "population"):
            show(f"{name}_by_{by}", result.by(by).query("quantity == 'e0'")[["model", by, *SHOWN]])
        ages = result.by("age").query("quantity == 'log_rate'")
        bands = ages.groupby(
            ["model", pd.cut(ages["age"], [-1, 14, 24, 39, 59, 79, 94])], observed=True
        )
        show(f"{name}_by_age", bands[["coverage80", "crps"]].mean().reset_index())
    print(
        result.verdict,
        *result.notes,
        f"{time.perf_counter() - started:.0f} s",
        sep="\n",
        flush=True,
    )


def together() -> None:
    scored("together", {"tvf": PAIR["tvf"]}, PANEL, ORIGINS, alone=False)


def alone() -> None:
    scored("alone", PAIR, PANEL, ORIGINS, alone=True)


def stress() -> None:
    scored("stress", PAIR, STRESS, ORIGINS, alone=True)


def other_origins() -> None:
    """Origins that played no part in choosing the model."""
    scored("other_origins", PAIR, PANEL, [1975, 2010], alone=True)


def other_models() -> None:
    models = {name: replace(bm.read_spec({"model": name}), sampler=QUICK) for name in OTHER_MODELS}
    scored("other_models", models, PANEL, ORIGINS, alone=True)


if __name__ == "__main__":
    run_parts(together, alone, stress, other_origins, other_models)
