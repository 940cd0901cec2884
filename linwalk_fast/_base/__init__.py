"""A module name that stored pickles hold. The code is in `_core`."""
