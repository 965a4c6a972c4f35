"""What a fit minimises: each criterion gives a value, its curvature, and a gradient for each row."""
