# The paper's sweep over the number M of targets.
# System keys that are left out have the paper's values, with P = 10 dBm.
seed: 1
trials: 200
sweep:
  targets: [1, 2, 3, 4, 5, 6]   # each point uses the first M target means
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
