# What frequency offsets and an interferer do to the paper's schemes and to ours.
seed: 2026
trials: 100
system:
  power_dbm: 20
sweep:
  # 5000 Hz is one cycle over the pilot. 350 Hz is a phone's 0.1 ppm at 3.5 GHz.
  user_frequency_offset_hz: [100, 350, 1000, 2500, 10000]
cases:
  no interferer: {}
  interferer at 15 dB: {interferers: 1, interferer_level_db: 15}
  interferer at 30 dB: {interferers: 1, interferer_level_db: 30}
estimators:
  - {name: turbo-hymp, trials: 30}
  - {name: music-gamp, trials: 30}
  - {name: valse-gamp, trials: 30}
  - block-hymp
references:
  - oracle-receiver    # block-hymp, told the true offsets and noise covariance
  - decoupled-crb
