"""From a configuration to rows of results: the code that `fyinv run` and the DVC stages share."""
