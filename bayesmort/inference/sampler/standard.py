"""The standard routes: PyTensor's own gradient, under nutpie's public compiler or PyMC's NUTS."""

import logging
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import cached_property
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.utils import ParameterValueError
from pytensor.graph.replace import graph_replace

from bayesmort.inference.sampler import nuts
from bayesmort.inference.sampler.coordinates import Coordinates
from bayesmort.inference.settings import Sampler
from bayesmort.runtime.parallel import cores

_STARTS_TRIED = 100
_PYMC_NAMES = {"logp": "lp", "depth": "tree_depth"}


class GraphDensity(Coordinates):
    """Both samplers see a model of one vector, so that they start and whiten as the tape does."""

    def __init__(self, model: Any, start: Mapping[str, Any]) -> None:
        super().__init__(model, start)
        point = pt.tensor("point", shape=self.centre.shape, dtype="float64")
        value = self._log_density(point)
        # The search for a start calls this too seldom to repay compiling it.
        self._interpreted = pytensor.function(
            [point],
            [value, pytensor.grad(value, point, disconnected_inputs="ignore")],
            mode=pytensor.compile.mode.Mode("py", None),
            on_unused_input="ignore",
        )

    def _log_density(self, point: Any) -> Any:
        pieces = {self.model.rvs_to_values[rv]: x for rv, x in self.by_variable(point).items()}
        return graph_replace(self.model.logp(), pieces, strict=False)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        try:
            with np.errstate(all="ignore"):
                whole = self.origin + self.root @ point if self.whitened else point
                value, gradient = self._interpreted(whole)
        except ParameterValueError:  # such as a deviation that has underflowed to 0
            return -np.inf, np.full(len(point), np.nan)
        return float(value), gradient @ self.root if self.whitened else np.array(gradient)

    def _vector_model(self) -> Any:
        """The density of `point`, measured from `start`."""
        with pm.Model(model=None) as model:
            point = pm.Flat("point", shape=self.centre.shape)
            point = pt.specify_shape(point + pm.Data("start", 0 * self.centre), self.centre.shape)
            whole = self.origin + pt.dot(self.root, point) if self.whitened else point
            pm.Potential("density", self._log_density(whole))
        return model

    def _chain_starts(self, start: nuts.Start, rng: np.random.Generator, chains: int) -> np.ndarray:
        def one() -> np.ndarray:
            tried = (start(seed) for seed in rng.integers(2**31, size=_STARTS_TRIED).tolist())
            return next((x for x in tried if np.isfinite(np.append(*self(x))).all()), self.centre)

        return np.array([one() for _ in range(chains)])


class NutpieDensity(GraphDensity):
    @cached_property
    def _compiled(self) -> Any:
        with _quietly():
            return nutpie.compile_pymc_model(self._vector_model(), jitter_rvs=set())

    def draw(
        self, settings: Sampler, seed: int, start: nuts.Start, update: Callable[[int], None]
    ) -> nuts.Chains:
        # nutpie takes one start for all chains, so each chain is a call of its own.
        rng = np.random.default_rng(seed)
        starts = self._chain_starts(start, rng, settings.chains)
        seeds = rng.integers(2**31, size=settings.chains).tolist()
        found: list[nuts.Chains] = []
        for first in range(0, settings.chains, cores()):
            running = [
                nuts.launch(self._compiled.with_data(start=starts[i]), self, settings, seeds[i], 1)
                for i in range(first, min(first + cores(), settings.chains))
            ]
            done = first * (settings.draws + settings.tune)
            found += nuts.collect(running, lambda done=done: update(done))  # type: ignore[misc]
        chains = {name: np.concatenate([each[name] for each in found]) for name in found[0]}
        return chains | {"point": chains["point"] + starts[:, None]}


class PyMCDensity(GraphDensity):
    def draw(
        self, settings: Sampler, seed: int, start: nuts.Start, update: Callable[[int], None]
    ) -> nuts.Chains:
        rng, each = np.random.default_rng(seed), settings.draws + settings.tune
        starts = self._chain_starts(start, rng, settings.chains)
        with _quietly():
            trace = pm.sample(
                settings.draws,
                tune=settings.tune,
                chains=settings.chains,
                cores=1,  # PyMC would start processes, which a worker of a pool may not
                target_accept=settings.target_accept,
                nuts_sampler="pymc",
                init="adapt_diag",
                initvals=[{"point": point} for point in starts],
                random_seed=rng,
                model=self._vector_model(),
                compile_kwargs={"mode": "NUMBA"},
                blas_cores=None,
                progressbar=False,
                compute_convergence_checks=False,
                callback=lambda trace, draw: update(draw.chain * each + draw.draw_idx),
            )
        points, stats = trace["posterior"]["point"].to_numpy(), trace["sample_stats"]
        if points.shape[:2] != (settings.chains, settings.draws):
            raise KeyboardInterrupt  # PyMC swallows it, and returns what it has
        kept = {name: stats[_PYMC_NAMES.get(name, name)].to_numpy() for name in nuts.STATISTICS}
        return {"point": points, **kept}


@contextmanager
def _quietly() -> Iterator[None]:
    """Progress and convergence are ours to report."""
    logger = logging.getLogger("pymc")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    finally:
        logger.setLevel(level)
