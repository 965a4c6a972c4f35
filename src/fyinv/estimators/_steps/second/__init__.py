"""The second stage, which finds out where the noise is and fits the model that suits it."""
