"""From sample covariances to bearings, and from bearings to positions.

1. `subspace`: the model R = A diag(t) Aᴴ + I at known angles.
2. Bearings: `spectrum` (MUSIC and SBL on a grid) and `valse`, with the algebra of `von_mises`.
3. Positions: `triangulation` fits them to bearings, and `association` says which belong together.
4. `stochastic_ml` fits positions to the covariances directly; `covariance_scoring` has its kernels.
"""
