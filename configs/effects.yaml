# Replaced by 'real_channels'.
# This preset still runs, but it is not listed, and results/ has no table of it.
#
# What lines of sight, diffuse paths and phase errors do to the paper's schemes and to ours.
seed: 2026
trials: 400
system:
  power_dbm: 20
cases:
  clean: {}
  direct: {direct_gain_db: -73}    # 30 dB above the median user's paths over the targets
  diffuse: {diffuse_db: -10}
  phase 1.5°: {phase_error_deg: 1.5}
  phase 5°: {phase_error_deg: 5}
  all: &all {direct_gain_db: -73, diffuse_db: -10, phase_error_deg: 5}
  all, 5 BSs:
    <<: *all
    base_stations: [[0, 50], [100, 50], [50, 0], [50, 100], [100, 100]]
estimators:
  - {name: turbo-hymp, trials: 30}
  - {name: valse-gamp, trials: 30}
  - {name: block-hymp, label: "Block-HyMP, paper's model", adapt: false, trials: 30}
  - block-hymp
  - name: block-hymp
    label: Block-HyMP, user positions
    told: [noise_variance, path_variances, activity_probability, path_probability, user_positions]
references: [decoupled-crb]
