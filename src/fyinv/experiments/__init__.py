"""Running configurations, tracking them in MLflow, and reporting on them."""
