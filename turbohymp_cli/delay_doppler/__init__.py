"""Block-HyMP's model for paths whose phases turn along the pilot, by Doppler shifts and delays.

The path from user k over target m to BS q has a ramp of α_km + β_qm cycles along each axis. The
target's position and velocity give β. The user's α is measured for each path, and is tied to the
geometry only as far as the measurements agree with it.

1. `model`: one iteration, as a `ChannelModel`.
2. `messages`: matrix AMP with a ramp on each path, and `links`: what it tells of angles and ramps.
3. `scan`: finds the ramps of paths that are not yet followed, and first velocities.
4. `rates`: the prior of the α, and the Newton step on them, on the targets and on the clocks.
5. `unstated`: the advice for a capture that lacks its times or frequencies.
"""
