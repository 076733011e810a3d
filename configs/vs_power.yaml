# The paper's sweep over the transmit power P, with all schemes.
# 'hymp validate' prints every key and option with its value.
seed: 1
trials: 100                       # a point; a later run with more adds to the stored ones
system:                           # all but target_means are the defaults, and may be left out
  base_stations: [[0, 50], [100, 50], [50, 0], [50, 100]]   # metres
  array_orientation_deg: 0        # one value or one per BS; 0 puts the array along y
  antenna_spacing: 0.5            # wavelengths
  area: [[0, 0], [100, 100]]      # users are uniform in this rectangle
  users: 500                      # K
  pilot_length: 200               # L
  pilots: gaussian                # or qpsk, zadoff-chu, partial-dft
  antennas: 8                     # N
  targets: 3                      # M; uses the first M means
  # The paper gives no targets, so these are the ones that its arrays tell apart best. Of 400,000
  # random triples at least 10 m from every BS, the first three have the largest smallest separation
  # at any BS: 0.8 beamwidths. Each further one is the best-separated point of a 1 m grid.
  target_means: [[29, 90], [90, 48], [61, 6], [90, 71], [5, 11], [6, 63]]   # or: random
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
  - name: turbo-hymp   # the paper's Algorithm 1, from its own start, until it has converged
    label: Turbo-HyMP (damped, sped up)
    variant: paper
    damping: 0.25         # undamped, it diverges at high power; at 0.5, it still does in rare trials
    reduction: shared     # line 7 once for all edges: the same errors, many times as fast
    iterations: 200       # the paper gives no limits
    gamp_iterations: 50
    tolerance: 0          # no stop on a short step, which creeping would pass,
    drift: 0.005          # but once the targets have come to rest
  - amp-music     # Benchmark Scheme I
  - music-amp     # Benchmark Scheme II
  - music-gamp    # Benchmark Scheme III
  - {name: valse-gamp, start: priors}   # Benchmark Scheme IV, from the same start
  - sbl           # Benchmark Scheme V
  - block-hymp    # this project's joint estimator
references:
  - bcrb          # the paper's bound on the RMSE
