"""A module name that stored pickles hold. The simulators are in `_simulate`."""
