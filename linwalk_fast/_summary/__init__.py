"""Results as text, the same for `summary` and for the command: findings first, then settings."""
