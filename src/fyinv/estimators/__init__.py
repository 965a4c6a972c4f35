"""The Fenchel-Young estimators; import them from ``fyinv``."""
