"""The one likelihood. Every path is a gain, times a pilot with a phase ramp, times a beam:

    Y_q = Σ_k active_k Σ_p gain_qkp · (x_k ⊙ ramp(cycles_qkp)) ⊗ steer(angles_qkp) + noise

It knows nothing of targets or clocks. The `parts` say which angles and cycles they move.

1. `paths`: the angles and cycles, and the columns that they make.
2. `messages`: AMP across the users, which leaves each user a view of the frame. `rows` lets it
   work with any pilots.
3. `links`: what that view says of the paths from one user to one BS.
4. `gains`: the posterior of those paths' gains.
5. `parameters` and `adjustment`: all other unknowns, and one Gauss–Newton step on them.
"""
