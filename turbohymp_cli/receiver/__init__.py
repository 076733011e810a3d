"""The flaws of a real receiver, learned from one frame: its noise covariance and its clocks.

This needs no geometry. The users are found by their pilots alone; what their pilots cannot carry is
noise. Block-HyMP's channel models then run on the corrected capture.

1. `flaws`: the entry, and what it finds.
2. `pursuit`: finds the users, a batch at a time, by `least_squares` on those found so far. Pilots
   with an uneven spectrum pass a `flattener` first.
3. `offsets`: their frequency offsets and those of the BSs, with a learned prior.
4. `noise`: the simplest covariance that explains what is left.
5. `report`: what the user is told, and the guards that keep a mistake from passing for a flaw.
6. `confirmed`: the users that are kept where no channel model fits.
"""
