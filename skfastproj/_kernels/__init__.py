"""Compiled loops over plain arrays, and the threads that run them.

Kernels are serial, release the GIL, allocate nothing and check no bounds: their
callers check shapes first and hand them scratch space.
"""
