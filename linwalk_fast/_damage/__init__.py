"""The one step that finds what in a batch is not motion."""
