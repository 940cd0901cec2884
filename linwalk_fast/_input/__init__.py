"""Users' data, in any accepted form, becomes validated `Samples` here and nowhere else."""
