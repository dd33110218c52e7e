"""The one part that talks to PyMC's internals and to nutpie. Importing it takes some seconds.

`build` helps to write a PyMC model, `density` turns one into a fast log density with its
gradient, and `run` samples that.
"""

import logging
import warnings

with warnings.catch_warnings():
    warnings.simplefilter("ignore")  # a missing BLAS that we do not need; ArviZ's own news
    logging.getLogger("pytensor").setLevel(logging.ERROR)
    logging.getLogger("arviz").setLevel(logging.ERROR)
    import pymc as pm
    import pytensor.tensor as pt

    from bayesmort.inference.sampler.build import data, kernel_potential, random_variable
    from bayesmort.inference.sampler.run import sample

__all__ = ["data", "kernel_potential", "pm", "pt", "random_variable", "sample"]
