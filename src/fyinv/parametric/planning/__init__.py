"""Linear models that a planner already has: read from a file or an object, and matched to tables by name."""
