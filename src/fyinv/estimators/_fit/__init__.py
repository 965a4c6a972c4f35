"""The default fit. ``plan.py`` picks a method, and ``policy.py`` holds the numbers that change an answer."""
