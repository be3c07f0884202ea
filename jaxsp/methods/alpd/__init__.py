"""Khalafi and Boob, "Accelerated Primal-Dual Methods"."""
