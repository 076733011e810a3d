# The paper's sweep over the number N of antennas at each BS.
# System keys that are left out have the paper's values, with P = 10 dBm.
seed: 1
trials: 200
sweep:
  antennas: [4, 8, 12, 16, 24, 32]
estimators:
  - turbo-hymp    # Algorithm 1 with our maximum-likelihood (ML) start, schedule and output
  - name: turbo-hymp   # Algorithm 1 as printed, but line 7 is reduced once for all edges
    label: Turbo-HyMP (paper's start, sped up)
    variant: paper
    reduction: shared
    trials: 40         # it is slow all the same
  - block-hymp    # this project's joint estimator
  - amp-music     # Benchmark Scheme I
  - music-amp     # Benchmark Scheme II
  - music-gamp    # Benchmark Scheme III
  - valse-gamp    # Benchmark Scheme IV, with the same ML start
  - sbl           # Benchmark Scheme V
references:
  - prior         # the error of doing nothing: of answering with the prior means
  - bcrb          # the paper's bound on the RMSE
  - {name: marginal-crb, trials: 40}   # a tighter one, still told which paths exist
  - oracle-lmmse  # channels, given the true paths and angles
