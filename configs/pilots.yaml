# Pilots that are not independent with zero mean, beside the paper's Gaussian ones.
seed: 2026
trials: 200
system:
  users: 250
  pilot_length: 100
  power_dbm: 25
cases:
  gaussian: {}
  qpsk: {pilots: qpsk}
  zadoff-chu: {pilots: zadoff-chu}
  partial-dft: {pilots: partial-dft}
  filtered: {pilots: filtered, pilot_rolloff_db: 30}
  offset: {pilots: offset, pilot_offset: 1}          # the mean over the deviation
  on-off: {pilots: on-off, pilot_duty: 0.5}
  zero-padded: {pilots: zero-padded, pilot_duty: 0.5}
  shared: {pilots: shared, pilot_reuse: 2}           # users per pilot
estimators:
  - {name: turbo-hymp, trials: 50}
  - block-hymp
references:
  - {name: marginal-crb, trials: 200}
  - oracle-lmmse
