"""`compare`: how the conditions of an experiment differ in their motion.

`design.py` says which time of which track belongs to which condition and replicate. The quantities
come from the measured samples (`from_samples.py`) or else from the labelled segments
(`from_segments.py`), and `inference.py` gives them intervals and tests.
"""
