"""`segment` for one track after another. Always on the host; `tracks` is the way in."""
