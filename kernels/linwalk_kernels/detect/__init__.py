"""From scores to changes: the search, and fits around what it finds. Always on the host."""
