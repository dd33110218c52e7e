"""PyMC's distributions as a name and plain arguments, and back."""

import inspect
import threading
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.distributions.distribution import support_point

from bayesmort.errors import InputError, unknown_name
from bayesmort.inference.sampler.evaluation import evaluated

NAMES = (*pm.distributions.continuous.__all__, "Truncated", "Mixture")
# A random variable holds its parameters in the order of `dist`'s arguments, but for these.
_HELD_AS: dict[str, tuple[str, ...]] = {
    "AsymmetricLaplace": ("b", "kappa", "mu"),
    "Exponential": ("1/lam",),
    "Gamma": ("alpha", "1/beta"),
    "HalfNormal": ("", "sigma"),
    "Rice": ("b", "sigma"),
    "SkewNormal": ("mu", "sigma", "alpha"),
    "Triangular": ("lower", "c", "upper"),
    "TruncatedNormal": ("mu", "sigma", "lower", "upper"),
    "Wald": ("mu", "lam", "alpha"),
}
_COMPILING = threading.Lock()


def _argument_names(name: str) -> list[str]:
    parameters = inspect.signature(getattr(pm, name).dist).parameters.values()
    return [p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)]


def unregistered(table: Mapping[str, Any], shape: tuple[int, ...] | None = None) -> Any:
    """`pm.NAME.dist(...)`, from a table whose key `prior` is the name."""
    name, arguments = table["prior"], {}
    for key, value in table.items():
        if key == "prior":
            continue
        if key not in _argument_names(name):
            raise unknown_name(f"argument of {name}:", key, _argument_names(name))
        if isinstance(value, Mapping):
            arguments[key] = unregistered(value)
        elif isinstance(value, list) and value and isinstance(value[0], Mapping):
            arguments[key] = [unregistered(each) for each in value]
        else:
            arguments[key] = np.array(value, float)
    if name == "Truncated":
        # PyMC bounds the sampler by the truncation alone, and not by the distribution's own ends.
        lower, upper = support(arguments["dist"])
        lower = max(lower, arguments.pop("lower", -np.inf))
        upper = min(upper, arguments.pop("upper", np.inf))
        bounds = {"lower": lower, "upper": upper}
        arguments |= {key: np.float64(at) for key, at in bounds.items() if np.isfinite(at)}
    return getattr(pm, name).dist(**arguments, shape=shape)


def checked_support(table: Mapping[str, Any]) -> tuple[float, float]:
    """The ends of the distribution, if it is one: the tape takes its parameters on trust."""
    try:
        variable = unregistered(table)
        sound = variable.ndim == 0 and np.isfinite(_log_densities(variable, variable)[0])
    except InputError:
        raise
    except Exception as error:  # PyMC refuses arguments through many unrelated types
        reason = str(error).strip().partition("\n")[0]
        raise InputError(f"PyMC refuses this {table['prior']}: {reason}") from None
    if not sound:
        raise InputError(
            f"This {table['prior']} must be the law of one number, with a density at its middle."
        )
    return support(variable)


def support(variable: Any) -> tuple[float, float]:
    """Where PyMC's transform lets the sampler go."""
    model = pm.Model(model=None)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # that a mixture has no transform
        variable = model.register_rv(variable.owner.clone().default_output(), "x")
    ends = np.array([-np.inf, np.inf])
    if transform := model.rvs_to_transforms[variable]:
        found = evaluated(transform.backward(pt.as_tensor(ends), *variable.owner.inputs))
        ends = np.where(np.isnan(found), ends, np.sort(found))
    return float(ends[0]), float(ends[1])


def draw(table: Mapping[str, Any], rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    if table["prior"] in ("Flat", "HalfFlat"):
        raise InputError(f"Nothing can be drawn from the improper prior {table['prior']}.")
    interpreted = pytensor.compile.mode.Mode("py", "fast_compile")
    with _COMPILING:  # blocks of trajectories are made on threads, and PyTensor is not safe there
        return pm.draw(unregistered(table, shape), random_seed=rng, mode=interpreted)


def table_of(variable: Any) -> dict[str, Any]:
    """The table of `pm.NAME.dist(...)`, shown to have the same density."""
    table = _read(variable)
    checked_support(table)
    given, stored = (_log_densities(each, variable) for each in (variable, unregistered(table)))
    if not np.allclose(given, stored, rtol=1e-4, atol=1e-4, equal_nan=True):
        raise InputError(f"This version of PyMC's {table['prior']} cannot be stored as a prior.")
    return table


def _log_densities(variable: Any, around: Any) -> np.ndarray:
    points = evaluated(support_point(around)) * np.array([1, 0.7, 0.95, 1.3]) + [0, -0.1, 0, 0.1]
    return np.array([evaluated(pm.logp(variable, point)) for point in points])


def _read(variable: Any) -> dict[str, Any]:
    node = variable.owner
    op = node.op if node else None
    name = next((n for n in NAMES if type(op).__name__ == n or _is_a(op, getattr(pm, n))), None)
    if name is None:
        raise InputError(
            "A prior must be one of PyMC's named continuous distributions, or a Truncated or "
            f"Mixture of them, such as pm.Gamma.dist(2, 2). {variable} is not."
        )
    if name == "Truncated":
        *inner, lower, upper = node.inputs
        base = _read(op.base_rv_op.make_node(*inner).default_output())  # type: ignore[union-attr]
        return {"prior": name, "dist": base} | _numbers(name, ("lower", "upper"), (lower, upper))
    if name == "Mixture":
        _, weights, *parts = node.inputs
        tables = [_read(each) for each in parts]
        components = {"comp_dists": tables if len(parts) > 1 else tables[0]}
        return {"prior": name} | _numbers(name, ("w",), (weights,)) | components
    keys = _HELD_AS.get(name) or _argument_names(name)
    return {"prior": name} | _numbers(name, keys, op.dist_params(node))  # type: ignore[union-attr]


def _is_a(op: Any, distribution: Any) -> bool:
    return isinstance(distribution, type) and isinstance(op, distribution)


def _numbers(name: str, keys: Any, parameters: Any) -> dict[str, Any]:
    found = {}
    for key, parameter in zip(keys, parameters, strict=False):
        if not key or (name == "Interpolated" and key not in ("x_points", "pdf_points")):
            continue
        if pm.pytensorf.rvs_in_graph(parameter):
            raise InputError(f"{name}: a prior's arguments must be numbers, not distributions.")
        values = evaluated(parameter).squeeze()
        values = 1 / values if key.startswith("1/") else values
        # As they were typed: PyTensor may hold them in single precision, or as a reciprocal.
        digits = 7 if parameter.dtype == "float32" and key.startswith("1/") else 15
        if not (key in ("lower", "upper") and np.isinf(values).all()):
            rounded = [float(f"{value:.{digits}g}") for value in values.ravel()]
            found[key.removeprefix("1/")] = np.reshape(rounded, values.shape).tolist()
    return found
