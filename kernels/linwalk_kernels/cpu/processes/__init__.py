"""The process G on users' data."""
