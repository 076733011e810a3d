# What frequency offsets and an interferer do to the paper's schemes and to ours.
seed: 2026
trials: 100
system:
  power_dbm: 20
cases:
  none: {}
  offsets ±0.07 cycles: {user_frequency_offset_hz: 350}    # a phone's 0.1 ppm at 3.5 GHz
  offsets ±0.5 cycles: {user_frequency_offset_hz: 2500}
  offsets ±2 cycles: {user_frequency_offset_hz: 10000}
  interferer 0 dB: {interferers: 1, interferer_level_db: 0}
  interferer 15 dB: {interferers: 1, interferer_level_db: 15}
  interferer 30 dB: {interferers: 1, interferer_level_db: 30}
  noise spread 10 dB: {noise_spread_db: 10}
estimators:
  - {name: turbo-hymp, trials: 30}
  - {name: music-gamp, trials: 30}
  - {name: valse-gamp, trials: 30}
  - block-hymp
references:
  - oracle-receiver    # block-hymp, told the true offsets and noise covariance
  - decoupled-crb
