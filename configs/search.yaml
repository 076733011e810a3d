# Finding the targets with no priors, over the transmit power.
seed: 2026
trials: 200
system:
  target_means: random
  target_separation: 16   # metres between the means
sweep:
  power_dbm: [0, 10, 20, 30]
estimators:
  - {name: block-hymp, label: "Block-HyMP, no priors", priors: false}   # told only the area
  - {name: music-mdl, priors: false}                                    # the classical baseline
  - {name: block-hymp, label: "Block-HyMP, with priors"}
