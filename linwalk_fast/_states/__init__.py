"""`states`: one hidden Markov model over segments of motion, fitted to a whole batch.

`states` is the way in. `scaling` and `steps` bring the samples into the units of the `model`. `fit`
chooses and fits that, with `search`, `em`, `polish` and `newton`. `label` applies it to each chunk
of tracks, and `meaning`, `stored` and `words` describe it. The passes over the data are in
`linwalk_kernels.states`.
"""
