"""Sampling a PyMC model that a user wrote, which may hold anything that PyMC allows.

The sampler sees only its log density, as a function of unconstrained variables. PyMC itself
supplies the start and the way back to the variables, so no transform or distribution is special.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import Any

import numpy as np
import xarray as xr

from bayesmort.errors import InputError, listing
from bayesmort.inference.priors import Prior
from bayesmort.inference.settings import Draws, Run, Sampler
from bayesmort.runtime.limits import require_memory
from bayesmort.runtime.progress import task

_SAMPLE, _POINT = ("chain", "draw"), "point"
_PYMC_DEPTH, _POINTS_COMPARED = 10, 6
# Ours, and PyMC's names for them.
_STATISTICS = {"diverging": "diverging", "energy": "energy", "logp": "lp", "n_steps": "n_steps"}
_STATISTICS |= {"step_size": "step_size", "depth": "tree_depth"}


@dataclass(frozen=True)
class OwnRun(Run):
    """`label` gets the deterministic variables too. R-hat and ESS are those of the free ones."""

    depth: int = _PYMC_DEPTH

    def sample(self, settings: Sampler, seed: int) -> Draws:
        model = self.build()
        start = _start(model, seed, self.what)
        if obstacle := _obstacle_to_nuts(model):
            draws = _with_pymc_steps(model, settings, seed, self.what, obstacle)
        else:
            draws = self._with_nuts(model, start, settings, seed)
        posterior = self.label(_variables(model, draws.posterior))
        labels = {dim: draws.posterior[dim] for dim in _SAMPLE}
        return replace(draws, posterior=posterior.assign_coords(labels))

    def _with_nuts(
        self, model: Any, start: Mapping[str, np.ndarray], settings: Sampler, seed: int
    ) -> Draws:
        plain, form = cache(lambda: _unconstrained(model, start)), self.accelerated
        fast = cache(lambda: _unconstrained(form(), start)) if form else None
        notes, first = [], {_POINT: np.concatenate([each.ravel() for each in start.values()])}

        def label(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
            return _unlabelled(_by_variable(arrays[_POINT], start))

        if settings.accelerate and settings.backend == "tape" and _tape_errs(fast or plain, first):
            settings = replace(settings, backend="nutpie")
            notes.append(
                f"The tape was not used, as its density of {self.what} differs from PyTensor's. "
                "nutpie compiled the model, which starts slower."
            )
        run = Run(self.name, self.what, plain, label, first, depth=self.depth, accelerated=fast)
        draws = run.sample(settings, seed)
        return replace(draws, notes=notes + draws.notes)


def labelled(model: Any, arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    """Draws (chain, draw, ...) of a model's variables, along its named dimensions."""
    found = xr.Dataset()
    for name, values in arrays.items():
        named = model.named_vars_to_dims.get(name) or [None] * (values.ndim - 2)
        dims = [dim or f"{name}_dim_{i}" for i, dim in enumerate(named)]
        found[name] = (*_SAMPLE, *dims), values
        for dim, size in zip(dims, values.shape[2:], strict=True):
            found.coords[dim] = np.array(model.coords.get(dim) or range(size))
    return found


def described_priors(model: Any) -> dict[str, str]:
    """Each free variable's prior: as ours print if it is one of them, and else as PyMC's do."""
    from pymc.printing import str_for_dist

    found = {}
    for rv in model.free_RVs:
        text = str_for_dist(rv).partition(" ~ ")[2]
        # PyMC prints a half-normal's location, which is always 0.
        own = Prior.parsed(text.replace("HalfNormal(0, ", "HalfNormal("))
        found[rv.name] = str(own or f"pm.{text}")
    return found


def _interpreted() -> Any:
    """For graphs that are evaluated too seldom to repay compiling them."""
    from pytensor.compile.mode import Mode

    return Mode("py", "None")


def _start(model: Any, seed: int, what: str) -> dict[str, np.ndarray]:
    import pytensor

    if not model.free_RVs:
        raise InputError(f"The PyMC model of {what} has no free variable to sample.")
    with pytensor.config.change_flags(mode=_interpreted()):
        return model.initial_point(seed % 2**32)


def _obstacle_to_nuts(model: Any) -> str:
    import pytensor

    if discrete := [each.name for each in model.discrete_value_vars]:
        return f"has discrete parameters ({listing(discrete)})"
    try:
        pytensor.grad(model.logp(), model.value_vars)
    except (NotImplementedError, pytensor.gradient.NullTypeGradError):
        return "has no gradient"
    return ""


def _unconstrained(model: Any, start: Mapping[str, np.ndarray]) -> Any:
    """A model of the same density, with one flat vector of variables and constant data."""
    from pytensor.compile import SharedVariable
    from pytensor.graph.replace import graph_replace
    from pytensor.graph.traversal import graph_inputs

    from bayesmort.inference.sampler import pm, pt

    # Added in pairs, since PyTensor's interpreter cannot add more than 32 terms at once.
    logp = _with_checks_applied(reduce(pt.add, map(pt.sum, model.logp(sum=False))))
    given = {
        each: pt.constant(each.get_value())
        for each in graph_inputs([logp])
        if isinstance(each, SharedVariable) and isinstance(each, pt.TensorVariable)
    }
    with pm.Model(model=None) as flat:
        point = pm.Flat(_POINT, shape=sum(each.size for each in start.values()))
        values = _by_variable(point, start)
        given |= {each: values[each.name] for each in model.value_vars}
        pm.Potential("log density", graph_replace(logp, given, strict=False))
    return flat


def _by_variable(points: Any, start: Mapping[str, np.ndarray]) -> dict[str, Any]:
    """Vectors (..., size), in NumPy or PyTensor, cut into variables like those of `start`."""
    found, end = {}, 0
    for name, like in start.items():
        cells = points[..., end : (end := end + like.size)]
        found[name] = cells.reshape((*tuple(points.shape)[:-1], *like.shape))
    return found


def _with_checks_applied(logp: Any) -> Any:
    """Minus infinity where PyMC refuses a parameter. The tape would pass over those checks."""
    from pymc.logprob.utils import local_check_parameter_to_ninf_switch as to_switch
    from pytensor.graph.fg import FunctionGraph
    from pytensor.graph.rewriting.basic import in2out, node_rewriter
    from pytensor.tensor.basic import MakeVector
    from pytensor.tensor.math import All

    from bayesmort.inference.sampler import pt

    @node_rewriter([All])
    def to_conjunction(graph: Any, node: Any) -> list[Any] | None:
        """The tape cannot hold a vector of truth values."""
        vector = node.inputs[0].owner
        if vector and isinstance(vector.op, MakeVector) and vector.op.dtype == "bool":
            return [reduce(pt.and_, vector.inputs, pt.as_tensor(np.True_))]
        return None

    graph = FunctionGraph(outputs=[logp], clone=True, copy_inputs=False, copy_orphans=False)
    in2out(to_switch, to_conjunction).rewrite(graph)
    return graph.outputs[0]


def _tape_errs(build: Callable[[], Any], start: Mapping[str, np.ndarray]) -> bool:
    """Our own models are tested on the tape. A user's is compared with PyTensor near its start."""
    try:
        from bayesmort.inference.accelerators.tape.density import Density
        from bayesmort.inference.sampler.standard import GraphDensity

        tape, graph = Density(build(), start), GraphDensity(build(), start)
        jitter = np.random.default_rng(0).uniform(-1, 1, (_POINTS_COMPARED, len(tape.centre)))
        points = tape.centre + np.linspace(0, 1, _POINTS_COMPARED)[:, None] * jitter
        pairs = [(np.append(*tape(point)), np.append(*graph(point))) for point in points]
    except Exception:  # the sampler meets the same error, and gives way with its reason
        return False
    return not all(
        np.allclose(ours, theirs, rtol=1e-5, atol=1e-5)
        if np.isfinite(theirs).all()
        else np.isfinite(ours[0]) == np.isfinite(theirs[0])
        for ours, theirs in pairs
    )


def _unlabelled(arrays: Mapping[str, np.ndarray]) -> xr.Dataset:
    return xr.Dataset(
        {
            name: ((*_SAMPLE, *(f"{name}_dim_{i}" for i in range(values.ndim - 2))), values)
            for name, values in arrays.items()
        }
    )


def _variables(model: Any, points: xr.Dataset) -> dict[str, np.ndarray]:
    """The free and deterministic variables at each of the sampler's points."""
    wanted = [*model.free_RVs, *model.deterministics]
    evaluate: Callable[..., list[np.ndarray]] = model.compile_fn(
        model.replace_rvs_by_values(wanted),
        inputs=model.value_vars,
        mode=_interpreted(),
        point_fn=False,
        on_unused_input="ignore",
        random_seed=0,
    )
    inputs = [points[each.name].to_numpy() for each in model.value_vars]
    shape = inputs[0].shape[:2]
    first = evaluate(*(each[0, 0] for each in inputs))
    size = np.prod(shape) * sum(each.nbytes for each in first)
    require_memory(size, "The posterior", "Keep fewer variables as pm.Deterministic.")
    found = [np.empty((*shape, *each.shape), each.dtype) for each in first]
    for at in np.ndindex(shape):
        for out, value in zip(found, evaluate(*(each[at] for each in inputs)), strict=True):
            out[at] = value
    return {each.name: values for each, values in zip(wanted, found, strict=True)}


def _with_pymc_steps(model: Any, settings: Sampler, seed: int, what: str, obstacle: str) -> Draws:
    from bayesmort.diagnostics.convergence import assess
    from bayesmort.inference.sampler import pm

    with task(f"Sampling {what}"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # convergence is ours to report
        trace = pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,  # PyMC would start processes, which a worker of a pool may not
            nuts_sampler="pymc",
            random_seed=np.random.default_rng(seed),
            model=model,
            progressbar=False,
            compute_convergence_checks=False,
            idata_kwargs={"include_transformed": True},
        )
    points = _unlabelled({v.name: trace["posterior"][v.name].to_numpy() for v in model.value_vars})
    shape = settings.chains, settings.draws
    if tuple(points.sizes[dim] for dim in _SAMPLE) != shape:
        raise KeyboardInterrupt  # PyMC swallows it, and returns what it has
    given, coords = trace["sample_stats"], dict(zip(_SAMPLE, map(np.arange, shape), strict=True))
    stats = xr.Dataset(coords=coords)
    for name, theirs in _STATISTICS.items():
        absent = np.zeros(shape, bool) if name == "diverging" else np.full(shape, np.nan)
        stats[name] = _SAMPLE, given[theirs].to_numpy() if theirs in given else absent
    note = (
        f"As {what} {obstacle}, PyMC chose the step methods. Of the sampler's settings only draws, "
        "tune and chains apply."
    )
    points = points.assign_coords(coords)
    return Draws(points, stats, assess(points, stats), [note])
