# Every estimator and reference on a tiny system, to check an installation.
seed: 1
trials: 4
system: {users: 40, pilot_length: 24, antennas: 6, targets: 2}
sweep:
  power_dbm: [25, 35]
estimators:
  [turbo-hymp, block-hymp, amp-music, music-amp, music-gamp, valse-gamp, sbl, ml-gamp,
   mmv-amp, covariance-ml, music-mdl]
references: [bcrb, marginal-crb, oracle-lmmse, state-evolution]
