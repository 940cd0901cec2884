"""Making a result's Dataset, and choosing tracks of one."""
