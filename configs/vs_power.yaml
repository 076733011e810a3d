# The paper's sweep over the transmit power P, with all schemes.
# 'hymp validate' prints every key and option with its value.
seed: 1
trials: 200                       # a point; a later run with more adds to the stored ones
system:                           # these are the defaults, so any of them may be left out
  base_stations: [[0, 50], [100, 50], [50, 0], [50, 100]]   # metres
  array_orientation_deg: 0        # one value or one per BS; 0 puts the array along y
  antenna_spacing: 0.5            # wavelengths
  area: [[0, 0], [100, 100]]      # users are uniform in this rectangle
  users: 500                      # K
  pilot_length: 200               # L
  pilots: gaussian                # or qpsk, zadoff-chu, partial-dft
  antennas: 8                     # N
  targets: 3                      # M; uses the first M means
  target_means: [[35, 15], [20, 50], [65, 85], [85, 35], [15, 85], [80, 10]]   # or: random
  target_covariance: [[1, 0], [0, 1]]   # one for all, or one per target
  activity_probability: 0.2       # lambda
  path_probability: 0.9           # xi
  noise_psd_dbm_hz: -169
  bandwidth_hz: 1e6
  reference_gain_db: -80          # C0
sweep:                            # any system keys; several make a grid
  power_dbm: {start: 0, stop: 40, step: 5}
tradeoff: true                    # for 'hymp plot --kind tradeoff'
estimators:
  - turbo-hymp    # Algorithm 1 with our maximum-likelihood (ML) start, schedule and output
  - name: turbo-hymp   # Algorithm 1 as printed, but line 7 is reduced once for all edges
    label: Turbo-HyMP (paper's start, sped up)
    variant: paper
    reduction: shared
    trials: 30         # it is slow all the same
  - block-hymp    # this project's joint estimator
  - amp-music     # Benchmark Scheme I
  - music-amp     # Benchmark Scheme II
  - music-gamp    # Benchmark Scheme III
  - valse-gamp    # Benchmark Scheme IV, with the same ML start
  - sbl           # Benchmark Scheme V
references:
  - prior         # the error of doing nothing: of answering with the prior means
  - bcrb          # the paper's bound on the RMSE
  - {name: marginal-crb, trials: 30}   # a tighter one, still told which paths exist
  - oracle-lmmse  # channels, given the true paths and angles
