"""Restarted PDHG, the first-order default for bilinear couplings."""
