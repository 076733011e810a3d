# The paper's sweep over the probability xi1 that a user-target path exists.
# System keys that are left out have the paper's values, with P = 10 dBm.
seed: 1
trials: 200
system:
  xi2: 0.92       # of a target-BS path; a whole path exists with xi = xi1 * xi2
sweep:
  xi1: {start: 0.2, stop: 1, step: 0.2}
estimators:
  - turbo-hymp    # the paper's Algorithm 1
  - block-hymp    # this project's joint estimator
  - amp-music     # Benchmark Scheme I
  - music-amp     # Benchmark Scheme II
  - music-gamp    # Benchmark Scheme III
  - valse-gamp    # Benchmark Scheme IV
  - sbl           # Benchmark Scheme V
  - ml-gamp       # the first stage of block-hymp, then GAMP
references:
  - bcrb          # the paper's bound on the RMSE
  - marginal-crb  # a tighter one, still told which paths exist
  - oracle-lmmse  # channels, given the true paths and angles
