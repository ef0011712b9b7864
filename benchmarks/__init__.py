"""Speed and statistical benchmarks. `python -m benchmarks` runs them."""
