"""Where a fit starts, and the θ that it must keep to."""
