"""The one module that talks to PyMC's compiler and to nutpie.

A model is compiled for any size of data and any numbers in its priors, so a process compiles each
structure once, and PyTensor's cache on disk serves later processes.
"""

import hashlib
import inspect
import logging
import threading
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.diagnostics.convergence import assess
from bayesmort.models.priors import Prior
from bayesmort.models.settings import Draws, Sampler
from bayesmort.models.whitening import Whitened
from bayesmort.runtime.parallel import cores
from bayesmort.runtime.progress import task

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # a missing BLAS that numba does not need; ArviZ's own news
    logging.getLogger("pytensor").setLevel(logging.ERROR)
    logging.getLogger("arviz").setLevel(logging.ERROR)
    import nutpie
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from nutpie.compiled_pyfunc import from_pyfunc
    from pymc.distributions.distribution import support_point
    from pymc.logprob.utils import local_remove_check_parameter
    from pytensor.graph import graph_replace, rewrite_graph
    from pytensor.graph.basic import Apply, Constant
    from pytensor.graph.op import Op
    from pytensor.graph.rewriting.basic import out2in
    from pytensor.graph.traversal import ancestors
    from pytensor.link.numba.dispatch import basic as numba_backend

__all__ = ["data", "kernel_potential", "pm", "pt", "random_variable", "sample"]

_INTERPRETED = pytensor.compile.mode.Mode(linker="py", optimizer=None)
# In a large hierarchy the world's parameters are far less certain than their gradients suggest,
# and nutpie's default mass matrix, which heeds both, gives a third of the effective draws.
_MANY_PARAMETERS = 100
_ADAPT_TO_DRAWS = (
    {"adaptation": "draw_diag"}
    if "adaptation" in inspect.signature(nutpie.sample).parameters
    else {"use_grad_based_mass_matrix": False}
)
_compiled: dict[str, Any] = {}
_compiling = threading.Lock()


def data(name: str, values: Any, dtype: type = float) -> Any:
    """An array that the compiled model takes as an input."""
    return pytensor.shared(np.array(values, dtype, order="C"), name=name)


def random_variable(name: str, priors: Prior | Sequence[Prior], size: int | None = None) -> Any:
    """A scalar, `size` values with one prior, or a vector with a prior of one family for each."""
    if isinstance(priors, Prior):
        numbers = {key: data(f"{name}.{key}", value) for key, value in asdict(priors).items()}
        shape = () if size is None else (data(f"{name}.size", size, int),)
        return getattr(pm, type(priors).__name__)(name, **numbers, shape=shape)
    numbers = {
        key: pt.specify_shape(data(f"{name}.{key}", [getattr(p, key) for p in priors]), len(priors))
        for key in asdict(priors[0])
    }
    return getattr(pm, type(priors[0]).__name__)(name, **numbers)


class _Kernel(Op):
    """A numba function that returns a log likelihood and its gradient in its first inputs."""

    __props__ = ("kernel", "parameters")

    def __init__(self, kernel: Any, parameters: int) -> None:
        self.kernel, self.parameters = kernel, parameters

    def __str__(self) -> str:
        return self.kernel.__name__

    def make_node(self, *inputs: Any) -> Any:
        tensors = [pt.as_tensor_variable(each) for each in inputs]
        gradients = [each.type() for each in tensors[: self.parameters]]
        return Apply(self, tensors, [pt.dvector(), *gradients])

    def perform(self, node: Any, inputs: list[np.ndarray], outputs: list[list[Any]]) -> None:
        for output, value in zip(outputs, self.kernel(*inputs), strict=True):
            output[0] = value

    def pullback(self, inputs: list[Any], outputs: list[Any], cotangents: list[Any]) -> list[Any]:
        fixed = [pytensor.gradient.disconnected_type() for _ in inputs[self.parameters :]]
        return [cotangents[0][0] * gradient for gradient in outputs[1:]] + fixed

    if not hasattr(Op, "pullback"):
        L_op = pullback  # its name before PyTensor 3

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[i < self.parameters] + [False] * self.parameters for i in range(len(node.inputs))]


@numba_backend.register_funcify_and_cache_key(_Kernel)
def _kernel_in_numba(op: _Kernel, **_: Any) -> tuple[Any, str]:
    kernel = op.kernel

    @numba_backend.numba_njit
    def call(*inputs: np.ndarray) -> tuple[np.ndarray, ...]:
        return kernel(*inputs)

    source = Path(inspect.getfile(kernel.py_func)).read_bytes()
    return call, hashlib.sha256(source + kernel.__name__.encode()).hexdigest()


def kernel_potential(
    name: str, kernel: Any, parameters: Sequence[Any], fixed: Sequence[Any]
) -> None:
    """Add a compiled log likelihood to the current model."""
    pm.Potential(name, _Kernel(kernel, len(parameters))(*parameters, *fixed)[0][0])


def sample(
    model: Any,
    settings: Sampler,
    seed: int,
    label: Callable[[dict[str, np.ndarray]], xr.Dataset],
    start: Mapping[str, Any] | None = None,
    what: str = "the model",
    whiten: bool = False,
) -> Draws:
    """Run NUTS. `label` turns arrays (chain, draw, ...) by variable into the posterior.

    `whiten` samples in coordinates where the posterior is round at its mode, which suits one that
    is nearly normal but strongly correlated. It changes the speed, and not the distribution.
    """
    notes = []
    with task(f"Compiling {what}"):
        density = Density(model, start or {})
        target = Whitened(density, density.centre) if whiten else density
    while True:
        points, stats = _run_nutpie(target, settings, seed, what)
        points = target.original(points) if isinstance(target, Whitened) else points
        posterior = label(density.constrained(points))
        posterior = posterior.assign_coords(chain=stats["chain"], draw=stats["draw"])
        convergence = assess(posterior, stats)
        if convergence.converged or not settings.retries:
            return Draws(posterior, stats, convergence, notes)
        notes.append(
            f"A shorter run for {what} was discarded and repeated ({convergence.figures})."
        )
        settings = replace(
            settings,
            draws=settings.draws * 2,
            tune=settings.tune * 2,
            target_accept=1 - (1 - settings.target_accept) / (4 if convergence.divergences else 1),
            retries=settings.retries - 1,
        )


class Density:
    """A model's log density and gradient as a function of one unconstrained vector."""

    def __init__(self, model: Any, start: Mapping[str, np.ndarray]) -> None:
        self.model = model
        self.variables = sorted(model.free_RVs, key=lambda variable: variable.ndim)
        centre = [self._unconstrained_start(rv, start.get(rv.name)) for rv in self.variables]
        self.centre = np.concatenate([np.ravel(values) for values in centre])
        spread = [
            np.broadcast_to(self._jitter(rv), np.shape(at)).ravel()
            for rv, at in zip(self.variables, centre, strict=True)
        ]
        self.spread = np.concatenate(spread)
        self.bounds = np.cumsum([0] + [values.size for values in centre])
        leaves = list(ancestors([*model.basic_RVs, *model.potentials]))
        values = {
            leaf.name: leaf.get_value()
            for leaf in leaves
            if leaf.name and hasattr(leaf, "get_value")
        }
        structure = pytensor.dprint(
            [*model.basic_RVs, *model.potentials], file="str", print_type=True
        )
        constants = [
            repr(np.asarray(leaf.data).tolist()) for leaf in leaves if isinstance(leaf, Constant)
        ]
        key = "".join(line for line in structure.splitlines() if "RNG(" not in line) + str(
            constants
        )
        with _compiling:
            if key not in _compiled:
                _compiled[key] = self._compile()
            self.function, names = _compiled[key]
            self.inputs = [self.bounds, *(values[name] for name in names)]
            self(self.centre)

    def __call__(self, point: np.ndarray) -> tuple[float, np.ndarray]:
        log_density, gradient = self.function(point, *self.inputs)
        return float(log_density), gradient

    def _unconstrained_start(self, rv: Any, given: np.ndarray | None) -> np.ndarray:
        point = (
            support_point(rv) if given is None else pt.as_tensor_variable(np.asarray(given, float))
        )
        if transform := self.model.rvs_to_transforms[rv]:
            point = transform.forward(point, *rv.owner.inputs)
        return np.asarray(point.eval(mode=_INTERPRETED), float)

    def _jitter(self, rv: Any) -> np.ndarray | float:
        """How far apart the chains start: half a unit, or half a narrow prior's deviation."""
        if isinstance(rv.owner.op, pm.Normal):
            return np.minimum(rv.owner.inputs[-1].eval(mode=_INTERPRETED), 1) / 2
        return 0.5

    def _compile(self) -> tuple[Any, list[str]]:
        values = [self.model.rvs_to_values[rv] for rv in self.variables]
        log_density = rewrite_graph(
            self.model.logp(),
            include=("canonicalize", "stabilize"),
            custom_rewrite=out2in(local_remove_check_parameter),
        )
        gradient = pt.concatenate(
            [pt.atleast_1d(each) for each in pytensor.grad(log_density, values)]
        )
        point, bounds = pt.dvector("point"), pt.lvector("_bounds")
        pieces = {
            value: pt.specify_shape(point[bounds[i] : bounds[i + 1]], value.type.shape)
            if value.ndim
            else point[i]
            for i, value in enumerate(values)
        }
        outputs = graph_replace([log_density, gradient], pieces)
        function = pytensor.function([point, bounds], outputs, mode="NUMBA")
        function.vm.jit_fn.targetoptions["nogil"] = True  # lets the chains run side by side
        return function.vm.jit_fn, [each.variable.name for each in function.maker.inputs[2:]]

    def constrained(self, points: np.ndarray) -> dict[str, np.ndarray]:
        found = {}
        for i, rv in enumerate(self.variables):
            values = points[..., self.bounds[i] : self.bounds[i + 1]] if rv.ndim else points[..., i]
            if transform := self.model.rvs_to_transforms[rv]:
                free = pt.tensor(dtype="float64", shape=(None,) * values.ndim)
                bounded = transform.backward(free, *rv.owner.inputs)
                values = bounded.eval({free: values}, mode=pytensor.compile.mode.Mode("py", None))
            found[rv.name] = values
        return found


def _run_nutpie(
    density: Density | Whitened, settings: Sampler, seed: int, what: str
) -> tuple[np.ndarray, xr.Dataset]:
    size, done = len(density.centre), [0]

    def keep(point: np.ndarray) -> dict[str, np.ndarray]:
        done[0] += 1
        return {"point": np.array(point)}

    compiled = from_pyfunc(
        size,
        lambda: density,
        lambda *_: keep,
        [np.dtype("float64")],
        [(size,)],
        ["point"],
        make_initial_point_fn=lambda seed: (
            density.centre + density.spread * np.random.default_rng(seed).uniform(-1, 1, size)
        ),
    )
    with task(f"Sampling {what}", settings.chains * (settings.draws + settings.tune)) as update:
        running = nutpie.sample(
            compiled,
            draws=settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=min(settings.chains, cores()),
            target_accept=settings.target_accept,
            seed=seed,
            save_warmup=False,
            **(_ADAPT_TO_DRAWS if size > _MANY_PARAMETERS and isinstance(density, Density) else {}),
            progress_bar=False,
            blocking=False,
        )
        try:
            trace = None
            while trace is None:
                update(done[0])
                with suppress(TimeoutError):
                    trace = running.wait(timeout=0.2)
        except BaseException:
            running.cancel()
            raise
    points, stats = trace["posterior"]["point"], trace["sample_stats"]
    kept = ("diverging", "energy", "logp", "n_steps", "step_size", "depth")
    coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    return points.to_numpy(), xr.Dataset(
        {name: (("chain", "draw"), stats[name].to_numpy()) for name in kept}, coords
    )
