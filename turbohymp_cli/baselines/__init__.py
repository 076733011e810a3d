"""The methods that the joint estimators are compared with.

1. `paper_schemes`: the paper's Benchmark Schemes I to V, and `ml-gamp`.
2. `classical`: three methods that the paper does not compare with. Their parts are
   `covariance_detection` (activity from the covariance over time) and `source_count`.
3. `radar`, with `radar_echoes`: a search over angle, delay and Doppler shift.
"""
