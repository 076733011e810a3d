# Replaced by 'limit_scenes'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# What turning each array toward the centre of the area gains.
seed: 1
trials: 200
sweep:
  power_dbm: [0, 10, 20, 30]
cases:
  along y: {array_orientation_deg: 0}   # the paper: two BSs see the targets near endfire
  facing the centre: {array_orientation_deg: [0, 0, 90, 90]}
estimators: [turbo-hymp, block-hymp, ml-gamp]
references: [marginal-crb, oracle-lmmse]
