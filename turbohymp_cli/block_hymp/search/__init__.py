"""Finding an unknown number of targets in an area, from the sample covariances.

1. `evidence_map`: what one more target would explain at each place, and the threshold for it.
2. `moves`: improves a set of targets by births, deaths and swaps, within a `budget`.
3. `labels`: ties what was found to the priors, if there are any.
"""
