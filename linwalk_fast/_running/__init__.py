"""Where a job runs, on threads or a cluster, and how far it has come."""
