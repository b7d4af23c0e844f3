"""Compiled loops over plain arrays, each with its buffers and its NumPy form beside it.

Kernels are serial, release the GIL, allocate nothing and check no bounds: their
callers check shapes first and hand them scratch space.
"""
