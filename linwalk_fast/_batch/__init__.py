"""What every method shares: chunks of tracks, their clocks, and the result."""
