"""Carries a batch through a method, whether it is in memory, in many files or in a Dask array.

A method asks its `TrackBatch` for an *outline*, which is the tracks without their samples, and has
it `map` some work over the samples. `whole.py` does that for data in memory. `parted.py` does it
part by part, so that no process holds more than a few parts.
"""
