"""What a frame is: what the receiver has, what it answers, and what really happened.

1. `capture`: `Capture`, the input of an estimator, and `Estimate`, its answer. `capture_checks`
   refuses bad input, and `findings` holds what the fit check can say, with
   `finding_notes` for the manual. `corrected` is a capture without its receiver's flaws.
2. `geometry`: from positions to angles, steering vectors and path variances. `path_rates` has
   the paths' Doppler shifts and delays.
3. `system` and `motion`: the parameters of a simulation, built on `settings`.
4. `frame`: the truth, which only the simulator, the metrics and the bounds see.
5. `streams` gives the random numbers, `placement` random places, and `arrays` the array helpers.
"""
