"""Speed, memory and the studies behind the figures in docs/. Run `python -m benchmarks`."""
