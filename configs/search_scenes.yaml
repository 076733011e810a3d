# How often the search is right, and how sure it is, in harder scenes.
seed: 3104
trials: 120
system:
  power_dbm: 20
  base_stations: [[5, 0], [100, 25], [90, 100], [0, 80]]   # not the paper's layout
  array_orientation_deg: facing
  target_means: random
  target_separation: 16   # metres between the means
cases:
  20 dBm: {}
  5 dBm: {power_dbm: 5}
  0 dBm: {power_dbm: 0}
  no target: {targets: 0}
  one target: {targets: 1}
  five targets, N = 16: {targets: 5, antennas: 16}
  two 3 m apart: {target_means: [[40, 30], [43, 30], [65, 85]], target_separation: 0}
  lines of sight: {direct_gain_db: -73}
  all three effects: {direct_gain_db: -73, diffuse_db: -10, phase_error_deg: 5}
estimators:
  - {name: block-hymp, priors: false}
  - {name: music-mdl, priors: false, trials: 40}   # the classical method
