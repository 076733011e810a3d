"""What the one model says of its own fit. A model this wide could swallow a mistake.

So each part has a largest size that real hardware and real channels have, and what is left as noise
must not look like the users' own signal. The fit check adds its tests to these.

1. `channel`: the lines of sight, the diffuse paths, the antennas and the targets' bearings.
2. `receiver`: the clocks and the noise, whose shape `noise_structure` fits.
3. `whole` puts both into the estimate.
"""
