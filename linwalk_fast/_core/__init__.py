"""What any layer may use: checks, warnings, safe writing, small formulas, threads and clusters.

None of it knows of tracks.
"""
