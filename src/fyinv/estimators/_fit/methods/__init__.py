"""The methods of the plan. Each pairs a noise model with a criterion and a solver."""
