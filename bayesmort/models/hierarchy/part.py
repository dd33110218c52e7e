"""The fit of a hierarchy, whether it was sampled or borrowed."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import xarray as xr

from bayesmort.inference.fitted_part import Part
from bayesmort.inference.settings import Run


@dataclass(kw_only=True)
class HierarchyPart(Part):
    """`joined` has the world's draws and each population's; `estimates` what is not sampled."""

    joined: xr.Dataset = field(default_factory=xr.Dataset)
    estimates: xr.Dataset = field(default_factory=xr.Dataset)
    planned: Sequence[Run] = ()

    def plan(self) -> list[Run]:
        return list(self.planned)

    @cached_property
    def posterior(self) -> xr.Dataset:
        return self.joined

    @cached_property
    def sample_stats(self) -> xr.Dataset:
        borrowed = "run" in self.runs[0].sample_stats.dims
        stats = self.runs[0].sample_stats if borrowed else super().sample_stats
        return stats.sel(draw=self.joined["draw"])

    @cached_property
    def _flat(self) -> dict[str, np.ndarray]:
        return {
            str(name): v.to_numpy().reshape(-1, *v.shape[2:]) for name, v in self.joined.items()
        }
