"""Reading and writing tables. Nothing here knows of optimization."""
