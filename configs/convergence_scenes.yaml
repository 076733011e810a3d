# Replaced by 'paper_scenes'.
# Convergence from the paper's start, with separated and with random targets.
seed: 1
trials: 40
record_iterations: 30
cases:
  separated: &separated   # the first three are over 1.5 beamwidths apart at every BS
    array_orientation_deg: [0, 0, 90, 90]
    target_means: [[25, 85], [80, 30], [20, 30], [75, 75], [50, 55], [55, 20]]
  separated, 20 dBm: {<<: *separated, power_dbm: 20}
  separated, N = 16: {<<: *separated, antennas: 16}
  random: {target_means: random}
  random, 20 dBm: {target_means: random, power_dbm: 20}
  random, N = 16: {target_means: random, antennas: 16}
estimators:
  - name: turbo-hymp   # Algorithm 1 as printed, but line 7 is reduced once for all edges
    label: Turbo-HyMP (paper's start, sped up)
    variant: paper
    reduction: shared
    iterations: 30
    tolerance: 0       # no early stop
references:
  - name: state-evolution
    label: State evolution (paper's start, sped up)
    variant: paper
    reduction: shared
    iterations: 10
    tolerance: 0
