"""Helpers that know nothing of optimization: arrays, atomic files, digests and lazy imports."""
