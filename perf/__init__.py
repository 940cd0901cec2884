"""Benchmarks. `python -m perf --help` lists them; docs/performance.md holds the figures."""
