"""The machinery that turns one row's loss into a Pyomo model and solves it."""
