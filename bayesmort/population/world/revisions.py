"""The error of the starting point, as large as the UN's later revisions of it have been."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesmort.data.bundled import FOLDER
from bayesmort.demography.components import taking
from bayesmort.inference.fit import stream_seed
from bayesmort.population.world.estimates import Estimates

PATH = FOLDER / "revision_sizes.csv"
FEATURES = ["constant", "e0", "size"]
DEGREES_OF_FREEDOM = 3
# An error in a rate's level fades, as the projection forgets where it started. An assumption.
_HALF_LIFE = 25
NOTE = (
    "The starting population, TFR and e0 are uncertain, by as much as the UN's estimates for 2010 "
    "moved between its revisions of 2012 and 2024."
)


def features(estimates: Estimates) -> np.ndarray:
    """Of the log of an error's scale. Where people live longer, they are also better counted."""
    e0 = estimates.rates["e0"].isel(year=-1).mean("sex").to_numpy()
    size = estimates.count.sel(year=estimates.first_step).sum(["sex", "age"]).to_numpy()
    return np.column_stack([np.ones(len(e0)), (e0 - 70) / 10, np.log(size / 5e6)])


@dataclass(frozen=True)
class BaseErrors:
    """Of the log of the population, the log of the TFR, and e0: each (country, 1, draw, 1)."""

    population: np.ndarray
    tfr: np.ndarray
    e0: np.ndarray

    @classmethod
    def drawn(cls, estimates: Estimates, draws: int, seed: int) -> "BaseErrors":
        sizes = pd.read_csv(PATH, index_col="quantity").loc[["log_population", "log_tfr", "e0"]]
        scales = np.exp(features(estimates) @ sizes[FEATURES].to_numpy().T)
        streams = (np.random.default_rng(stream_seed(seed, ("base", n))) for n in estimates.names)
        errors = np.array([rng.standard_t(DEGREES_OF_FREEDOM, (draws, 3)) for rng in streams])
        largest = sizes["largest"].to_numpy()
        errors = np.clip(errors * scales[:, None], -largest, largest).astype(np.float32)
        return cls(*np.moveaxis(errors, -1, 0)[:, :, None, :, None])

    def in_tfr(self, tfr: np.ndarray, step: int) -> np.ndarray:
        return np.exp(_with_error(np.log(tfr), self.tfr, step))

    def in_e0(self, e0: np.ndarray, step: int) -> np.ndarray:
        return _with_error(e0, self.e0, step)


def _with_error(paths: np.ndarray, errors: np.ndarray, step: int) -> np.ndarray:
    left = 0.5 ** (step * np.arange(1, paths.shape[-1] + 1, dtype=np.float32) / _HALF_LIFE)
    return taking(np.arange(errors.shape[2]))(paths) + left * errors
