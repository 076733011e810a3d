# Replaced by 'search_scenes'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# How often the search is right with other counts, closer targets and real channels.
seed: 2026
trials: 200
system:
  power_dbm: 20
  target_means: random
  target_separation: 16
cases:
  M = 0: {targets: 0}
  M = 1: {targets: 1}
  M = 2: {targets: 2}
  M = 3: {}
  M = 0, 5 BSs: &five {targets: 0, base_stations: [[0, 30], [100, 60], [60, 0], [30, 100], [50, 55]]}
  M = 1, 5 BSs: {<<: *five, targets: 1}
  M = 2, 5 BSs: {<<: *five, targets: 2}
  M = 3, 5 BSs: {<<: *five, targets: 3}
  M = 5, N = 16: {targets: 5, antennas: 16}
  6 m apart: {target_means: [[40, 30], [46, 30], [65, 85]], target_separation: 0}
  3 m apart: {target_means: [[40, 30], [43, 30], [65, 85]], target_separation: 0}
  direct paths: {direct_gain_db: -73}
  all effects: {direct_gain_db: -73, diffuse_db: -10, phase_error_deg: 5}
estimators:
  - {name: block-hymp, priors: false}
  - {name: music-mdl, priors: false, trials: 40}
