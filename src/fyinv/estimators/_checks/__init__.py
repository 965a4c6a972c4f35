"""Checks that estimators run on their own results."""
