"""A fit as plain arrays and text. docs/file-format.md describes the file.

What the sampler drew is stored. What follows from the data alone is worked out again on opening,
and a few stored trajectories show whether this release still does that as the first one did.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.inference.fitted_part import Part
from bayesmort.inference.settings import Draws
from bayesmort.projection.verdict import Convergence
from bayesmort.runtime.parallel import serial_algebra


@dataclass(frozen=True)
class Kept:
    """All of a part that does not follow from the data: its runs, its notes and its datasets."""

    runs: Sequence[Draws]
    notes: list[str]
    datasets: Mapping[str, xr.Dataset]

    @classmethod
    def of(cls, part: Part) -> "Kept":
        values = {each.name: getattr(part, each.name) for each in fields(part)}
        datasets = {name: v for name, v in values.items() if isinstance(v, xr.Dataset)}
        return cls(part.runs, part.notes, datasets)

    def restored(self, make: Callable[[xr.Dataset], Part], data: xr.Dataset) -> Part:
        with serial_algebra():
            return replace(make(data), runs=self.runs, notes=self.notes, **self.datasets)  # type: ignore[arg-type]


def witness(part: Part, years: np.ndarray) -> xr.Dataset:
    """Two short trajectories, which change if the way from data and draws to futures does."""
    rows = np.arange(2 if part.runs else 1)
    with serial_algebra():
        return part.simulate(rows, np.random.default_rng(0), years)


def agrees(part: Part, stored: xr.Dataset) -> bool:
    found = witness(part, stored["year"].to_numpy())
    # Loose enough for another processor's rounding.
    return all(
        found[name].shape == values.shape
        and np.allclose(found[name], values, rtol=1e-4, atol=1e-4, equal_nan=True)
        for name, values in stored.items()
        if name in found
    )


def stored_parts(
    parts: Mapping[tuple[str, ...], Part], years: np.ndarray
) -> tuple[dict[str, xr.Dataset], list[dict[str, Any]]]:
    """The file's groups, and its description of each part."""
    groups, listed = {}, []
    for i, (labels, part) in enumerate(parts.items()):
        kept = Kept.of(part)
        groups[f"part{i}/witness"] = witness(part, years)
        groups |= {f"part{i}/{name}": dataset for name, dataset in kept.datasets.items()}
        for j, run in enumerate(kept.runs):
            groups[f"part{i}/run{j}/posterior"] = run.posterior
            groups[f"part{i}/run{j}/sample_stats"] = run.sample_stats
        runs = [{"convergence": asdict(run.convergence), "notes": run.notes} for run in kept.runs]
        names = [str(label) for label in labels]
        listed.append(
            {"labels": names, "notes": kept.notes, "datasets": [*kept.datasets], "runs": runs}
        )
    return groups, listed


def kept_parts(
    groups: Mapping[str, xr.Dataset], listed: Sequence[Mapping[str, Any]]
) -> tuple[dict[tuple[str, ...], Kept], list[xr.Dataset]]:
    """What was kept of each part, and each part's witness."""
    kept, witnesses = {}, []
    for i, part in enumerate(listed):
        runs = [
            Draws(
                groups[f"part{i}/run{j}/posterior"],
                groups[f"part{i}/run{j}/sample_stats"],
                Convergence(**run["convergence"]),
                run["notes"],
            )
            for j, run in enumerate(part["runs"])
        ]
        datasets = {name: groups.get(f"part{i}/{name}", xr.Dataset()) for name in part["datasets"]}
        kept[tuple(part["labels"])] = Kept(runs, part["notes"], datasets)
        witnesses.append(groups[f"part{i}/witness"])
    return kept, witnesses
