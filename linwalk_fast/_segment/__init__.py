"""`segment`: the changes of a track in one joint fit, with the noise fitted too."""
