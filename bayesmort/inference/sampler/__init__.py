"""The one part that talks to PyMC's internals and to nutpie. Importing it takes some seconds.

`build` helps to write a PyMC model. `standard`, or the tape in `accelerators`, turns one into a log
density with its gradient, and `run` samples that.
"""

import logging
import warnings

from bayesmort.runtime.caches import settle_pytensor_cache

settle_pytensor_cache()

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # a missing BLAS that we do not need; ArviZ's own news
    logging.getLogger("pytensor").setLevel(logging.ERROR)
    logging.getLogger("arviz").setLevel(logging.ERROR)
    import arviz  # noqa: F401  (it looks through every loaded module, so it is quickest first)
    import nutpie  # noqa: F401
    import pymc as pm
    import pytensor.tensor as pt

    from bayesmort.inference.sampler.build import data, dims_of, named, random_variable

__all__ = ["data", "dims_of", "named", "pm", "pt", "random_variable"]
