"""Simulating a fitted model, for the estimators and the commands."""
