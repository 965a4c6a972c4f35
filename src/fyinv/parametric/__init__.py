"""Models whose unknown parameters may be anywhere: in the costs, the curvature or the limits."""
