"""Bai, Chen, Yu and Zhang, "Generalized Asymmetric Forward-Backward-Adjoint Algorithms"."""
