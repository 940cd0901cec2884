"""What any layer may use: checks, messages, Datasets and files. None of it knows of tracks."""
