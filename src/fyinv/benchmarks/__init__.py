"""Speed and memory as ratios measured side by side: ``python -m fyinv.benchmarks``. Nothing here is public."""
