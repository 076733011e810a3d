# The error over the bandwidth of OFDM at a constant SNR: where the paper's schemes stop working.
seed: 22
trials: 50
system:
  power_dbm: 20
  waveform: ofdm
cases:    # the noise density falls as the band widens, so that the noise power stays the paper's
  0.1 MHz: {bandwidth_hz: 1e5, noise_psd_dbm_hz: -159}
  0.3 MHz: {bandwidth_hz: 3e5, noise_psd_dbm_hz: -163.77}
  1 MHz: {bandwidth_hz: 1e6, noise_psd_dbm_hz: -169}
  3 MHz: {bandwidth_hz: 3e6, noise_psd_dbm_hz: -173.77}
  10 MHz: {bandwidth_hz: 1e7, noise_psd_dbm_hz: -179}
estimators: [turbo-hymp, valse-gamp, radar, block-hymp]
references:
  - {name: decoupled-crb, users_located: false}    # as the estimators are not told their positions
