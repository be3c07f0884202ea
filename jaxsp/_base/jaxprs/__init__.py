"""Reading a function from its operations: its degree, kinks, sparsity, cost and identity."""
