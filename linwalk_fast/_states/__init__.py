"""`states`: one model of switching motion for a whole batch."""
