"""What real channels have and the paper's lacks. Each effect draws from a stream of its own.

With all of them, an active user's channel at a BS is

    h = G (Σ_m ρ_m a_m + direct + diffuse)

- `blockage`: which paths over the targets exist
- `unlisted`: targets that have no prior; their paths are drawn as those of the others
- `direct`: lines of sight from the users
- `diffuse`: spatially white multipath
- `antennas`: G, the errors of gain and phase

`model/simulator.py` puts them together.
"""
