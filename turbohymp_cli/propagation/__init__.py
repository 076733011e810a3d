"""Channels beyond the paper's, for `block-hymp`. docs/real-channels.md derives the method.

An active user's channel has the covariance G (A diag(σ²) Aᴴ + p nnᴴ) Gᴴ + εI. The pieces are
`paths` (σ²), `direct` (n and p), `diffuse` (ε) and `antennas` (G). `decoupling` is AMP on all N
antennas, `links` the posterior of each user's channel, and `scoring` the step on the positions and
on G. `model` makes one iteration of these, `schedule` runs them from `first_look`, and `check`
judges the result.
"""
