# What lines of sight, diffuse paths, phase errors and an unlisted target do.
seed: 3101
trials: 120
system:
  power_dbm: 20
  base_stations: [[5, 0], [100, 25], [90, 100], [0, 80]]   # not the paper's layout
  array_orientation_deg: facing
cases:
  none: {}
  lines of sight: {direct_gain_db: -73}    # about 30 dB above the paths over the targets
  diffuse paths: {diffuse_db: -10}
  phase errors of 5°: {phase_error_deg: 5}
  all three: &all {direct_gain_db: -73, diffuse_db: -10, phase_error_deg: 5}
  all three, ±0.07 cycles: {<<: *all, user_frequency_offset_hz: 350}
  all three, paper's layout:
    <<: *all
    base_stations: [[0, 50], [100, 50], [50, 0], [50, 100]]
    array_orientation_deg: 0
  an unlisted target: {unlisted_targets: 1, target_separation: 16}
estimators:
  - {name: turbo-hymp, trials: 20}
  - {name: valse-gamp, trials: 20}
  - block-hymp
  - name: block-hymp
    label: Block-HyMP, users located
    told: [noise_variance, path_variances, activity_probability, path_probability, user_positions]
references: [decoupled-crb]
