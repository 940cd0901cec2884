"""The model of motion: its law, a step in time, the filter and the smoother."""
