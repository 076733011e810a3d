# The error over the targets' speed at 28 GHz: where the paper's schemes stop working.
seed: 22
trials: 50
system:
  power_dbm: 20
  carrier_hz: 28e9    # at 3.5 GHz the same happens at eight times the speed
sweep:
  target_speed: [0.1, 0.3, 1, 3, 10]    # m/s, the deviation per axis
estimators: [turbo-hymp, valse-gamp, radar, block-hymp]
references:
  - {name: decoupled-crb, users_located: false}    # as the estimators are not told their positions
