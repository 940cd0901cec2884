"""Null paths, thresholds and quantile tables."""
