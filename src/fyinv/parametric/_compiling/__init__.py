"""Turning a CVXPY model, once, into the pattern of a conic program that all its rows share."""
