# The paper's two BS deployments, over the transmit power.
seed: 1
trials: 200
system:
  path_probability: 1
sweep:
  power_dbm: [0, 10, 20, 30]
cases:            # each case is swept in full
  first: {base_stations: [[0, 50], [100, 50], [50, 0], [50, 100]]}
  second: {base_stations: [[0, 70], [100, 30], [30, 0], [70, 100]]}
estimators:
  - turbo-hymp    # Algorithm 1 with our maximum-likelihood (ML) start, schedule and output
  - name: turbo-hymp   # Algorithm 1 as printed, but line 7 is reduced once for all edges
    label: Turbo-HyMP (paper's start, sped up)
    variant: paper
    reduction: shared
    trials: 40         # it is slow all the same
  - block-hymp
references: [prior, bcrb, marginal-crb, oracle-lmmse]
