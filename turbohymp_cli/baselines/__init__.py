"""Methods to compare with, beyond the paper's own five, which are in `paper/schemes.py`.

1. `classical`: MMV-AMP, the covariance detector and MUSIC with a count of the sources. Their parts
   are `covariance_detection` and `source_count`.
2. `radar`, with `radar_echoes`: a search over angle, delay and Doppler shift.
3. `nearest_neighbour`: the classical tracker.
"""
