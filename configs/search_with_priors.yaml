# Replaced by 'limit_scenes' and 'real_channels'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# The search beside priors: a scatterer that none lists, and a crowded scene.
seed: 2028
trials: 200
system:
  power_dbm: 20
  target_means: random
cases:
  one unlisted: {unlisted_targets: 1, target_separation: 16}
  ten targets: {targets: 10, antennas: 32}
estimators: [block-hymp]
