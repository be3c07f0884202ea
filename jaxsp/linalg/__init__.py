"""Symmetric linear systems: dense, sparse and matrix-free. It knows nothing of problems.

A back end is a `Plan`. Equilibration, regularisation and refinement are written once, above them.
"""
