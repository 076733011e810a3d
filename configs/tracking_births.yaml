# Targets that come and go, with no priors: the tracker against detection frame by frame.
seed: 7
trials: 20                   # runs, each of all frames
system:
  target_means: random
  target_separation: 16      # metres from the others, where a target first appears
tracking:
  frames: 30
  model: constant-velocity
  birth_rate: 0.07           # new targets a frame
  survival: 0.96             # the chance that a target lasts one more frame
sweep:
  power_dbm: [0, 15]
estimators:                  # with births or deaths, none is given priors
  - {name: block-hymp, label: Tracker}
  - {name: block-hymp, label: "Search + Kalman filter", tracker: nearest-neighbour}
  - {name: block-hymp, label: "Search, frame by frame", tracker: none}
