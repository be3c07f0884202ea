"""The primal-dual interior-point method, the default for problems that are not large."""
