"""From data to processes, changes and their explanation."""
