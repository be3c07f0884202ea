"""He and Monteiro, "An Accelerated HPE-Type Algorithm"."""
