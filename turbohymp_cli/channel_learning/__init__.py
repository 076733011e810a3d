"""The wide channel model, which Block-HyMP learns from one frame where the paper's does not fit.

An active user's channel has the covariance G (A diag(σ²) Aᴴ + p nnᴴ) Gᴴ + εI.

1. `model`: one iteration. It takes `decoupling` (AMP on all N antennas) and `posterior` (each
   user's channel).
2. The learned pieces: `paths` (σ²), `direct` (n and p), `diffuse` (ε) and `antennas` (G).
3. `scoring`: the step on the positions and on G. `fitting` makes a channel model of all this.
4. `start`: the order in which the pieces are switched on, after the `line_of_sight_test`.
5. `births_deaths` adds and drops targets, and `check` judges the result.
"""
