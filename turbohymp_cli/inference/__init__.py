"""What all estimators stand on.

1. `problem`: a capture in normalised units, in which all the algorithms work.
2. `options`: the options of the built-in estimators.
3. `pilot_matrix` multiplies by the pilots, and `pilot_survey` tells what they are like.
   `phase_ramps` has phases that turn along them.
4. `priors`: the prior on the path gains, given or learned.
5. `subspace`: the model R = A diag(t) Aᴴ + I at known angles. `stochastic_ml` fits positions to the
   sample covariances, with the kernels of `covariance_scoring`, and `triangulation` to bearings.
6. `convergence`: how an iteration ended. `thresholds`: the limits of the test statistics.
7. `compiled`, `small_algebra` and `entrywise`: what the compiled loops share. `kernel_cache` keeps
   them on disk, each under its `kernel_stamp`.
"""
