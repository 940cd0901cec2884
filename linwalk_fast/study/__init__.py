"""From a result on to a paper: the user's rows labelled, and conditions compared."""
