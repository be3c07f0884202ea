"""The sparse back end: an ordering and index lists made on the host, and loops that follow them."""
