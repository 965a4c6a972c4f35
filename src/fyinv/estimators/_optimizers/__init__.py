"""Minimising the convex risk."""
