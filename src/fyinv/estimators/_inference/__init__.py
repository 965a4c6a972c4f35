"""What the rows say about θ: standard errors, intervals and what they leave open."""
