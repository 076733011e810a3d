# Replaced by 'limit_scenes'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# The price of not knowing the statistics. Whatever an estimator is not told, it learns.
seed: 1
trials: 200
sweep:
  power_dbm: [0, 10, 20, 30]
estimators:
  - block-hymp    # told noise_variance, path_variances and both probabilities
  - name: block-hymp
    label: user positions for variances
    told: [user_positions, noise_variance, activity_probability, path_probability]
  - name: block-hymp
    label: variances and noise learned
    told: [activity_probability, path_probability]
  - name: block-hymp
    label: everything learned
    told: []
references: [marginal-crb, oracle-lmmse]
