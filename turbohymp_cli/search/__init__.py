"""Finding an unknown number of targets in an area. docs/search.md has the method and its rates.

`evidence` maps what one more target would explain, and sets the threshold for it. `moves` improves
a set of targets by births, deaths and moves. `labels` ties what was found to the priors, if any,
and `credibility` asks whether to believe it. `revision` has births and deaths in the wider
channel model, and `reassignment` a move by the pilots for crowded scenes.
"""
