"""Restarted APD, the first-order default for any coupling."""
