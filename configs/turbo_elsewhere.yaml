# Replaced by 'limit_scenes'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# What Turbo-HyMP's scalar messages lose against Block-HyMP at high power, in six scenes.
seed: 2026
trials: 200
sweep:
  power_dbm: [20, 30, 40]
cases:
  default: {}
  3 BSs: {base_stations: [[0, 10], [100, 25], [45, 100]]}
  5 BSs: {base_stations: [[0, 30], [100, 60], [60, 0], [30, 100], [50, 55]]}
  other means: {target_means: [[15, 20], [75, 50], [35, 80]]}
  separated: {array_orientation_deg: [0, 0, 90, 90], target_means: [[25, 85], [80, 30], [20, 30]]}
  random means: {target_means: random}
estimators: [turbo-hymp, block-hymp]
