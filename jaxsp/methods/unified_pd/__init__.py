"""Zhu, Liu and Tran-Dinh, "New Primal-Dual Algorithms"."""
