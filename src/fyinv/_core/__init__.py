"""What every estimator stands on: checked rows, regularisers and the risk."""
