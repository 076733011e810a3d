# The effects of a real frame, added one by one, beside their bound.
seed: 3105
trials: 50
system:
  power_dbm: 20
  base_stations: [[5, 0], [100, 25], [90, 100], [0, 80]]   # not the paper's layout
  array_orientation_deg: facing
cases:
  the paper's model: {}
  + OFDM, 10 MHz: &ofdm {waveform: ofdm, bandwidth_hz: 1e7, noise_psd_dbm_hz: -179}   # the same SNR
  + lines of sight: &sights {<<: *ofdm, direct_gain_db: -73.5, direct_probability: 0.8}
  + phase errors: &phases {<<: *sights, phase_error_deg: 5}
  + users' clocks: &clocks {<<: *phases, user_timing_offset_s: 5e-8}   # ±0.5 cycles across the band
  + an interferer: {<<: *clocks, interferers: 1}
estimators:
  - block-hymp    # told neither the effects nor the users' places
  - {name: block-hymp, label: "Block-HyMP, no statistics", told: []}
references:
  - {name: decoupled-crb, users_located: false}
