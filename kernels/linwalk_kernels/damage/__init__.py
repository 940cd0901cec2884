"""What in a track is not motion."""
