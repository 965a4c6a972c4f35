"""The fit of a model whose unknowns include curvature or limits: a convex start, then a least-squares finish."""
