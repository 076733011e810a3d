# What the choices that the paper leaves open do to Turbo-HyMP and to the MUSIC benchmarks.
seed: 1
trials: 200
sweep:
  power_dbm: [10, 20, 30]
estimators:
  - turbo-hymp
  - {name: turbo-hymp, label: 100 iterations, iterations: 100, tolerance: 0}
  - {name: turbo-hymp, label: phase at antenna 0, centre_phase: false}
  - {name: turbo-hymp, label: per-edge reduction, reduction: per-edge, trials: 20}   # slow
  - music-gamp
  - {name: music-gamp, label: least-squares association, outlier_scale: 0}
