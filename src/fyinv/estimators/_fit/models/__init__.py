"""CVXPY models whose unknowns are more than linear costs of what is observed: curvature, limits, hidden costs."""
