"""Simulated data with known changes. Each result carries its truth."""
