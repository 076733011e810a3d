# What each of our departures from the paper is worth, when it is undone alone.
seed: 1
trials: 100
cases:
  10 dBm: {}
  30 dBm: {power_dbm: 30}
  30 dBm, M = 6: {power_dbm: 30, targets: 6}
estimators:   # the first of each name is what the others are compared with
  - turbo-hymp
  - {name: turbo-hymp, label: start at the priors, start: priors, trials: 50}
  - {name: turbo-hymp, label: no warm-up, warm_up: 0, trials: 50}
  - {name: turbo-hymp, label: passed signals, solve_signals: false, inner_iterations: 5, trials: 50}
  - {name: turbo-hymp, label: undamped TL, damping: 1, iterations: 20, warm_up: 40, trials: 50}
  - {name: turbo-hymp, label: undamped GAMP, gamp_damping: 1, iterations: 20, warm_up: 40, trials: 50}
  - {name: turbo-hymp, label: restarted GAMP, restart_gamp: true, warm_up: 0, iterations: 20, trials: 50}
  - {name: turbo-hymp, label: a variance per sample, scalar_variances: false, trials: 50}
  - {name: turbo-hymp, label: per-edge reduction, reduction: per-edge, trials: 50}
  - {name: turbo-hymp, label: phase at antenna 0, centre_phase: false}
  - {name: turbo-hymp, label: printed fusion, fusion: printed}
  - {name: turbo-hymp, label: ellipses of the messages, ellipses: messages}
  - {name: turbo-hymp, label: ε_p = 1 mm, tolerance: 0.001, trials: 50}
  - {name: turbo-hymp, label: 'paper, shared reduction', variant: paper, reduction: shared, trials: 50}
  - {name: turbo-hymp, label: paper, variant: paper, trials: 10}   # over a second a trial
  - valse-gamp
  - {name: valse-gamp, label: 'IV (ML start), 0.1 mm', tolerance: 0.0001, trials: 50}
  - {name: valse-gamp, label: 'IV, paper', variant: paper, trials: 50}
  - music-gamp
  - {name: music-gamp, label: 'III, least-squares association', outlier_scale: 0}
