"""Optional, faster routes to the densities that the plain PyMC models define.

`likelihoods` are compiled with their gradients, from the parts in `kernels`, and `potential` puts
one into a PyMC model. `tape` evaluates a model without compiling it. Import them only inside the
functions that use them, so that a fit can go on without them.
"""
