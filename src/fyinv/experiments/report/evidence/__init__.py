"""What the runs show: cells, their comparison with the paper, and the verdicts on its claims."""
