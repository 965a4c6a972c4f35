"""Solvers, which know nothing of the problem or of the noise."""
