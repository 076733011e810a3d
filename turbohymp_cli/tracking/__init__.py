"""Targets over many frames: the paper's Remark 2, and targets that come and go.

1. `tracks`: what is carried from frame to frame. `view`: one frame, as the parts see it.
2. `kalman`: the parts that predict and update. `crossings` guards the update of close tracks.
3. `births`: the part that starts tracks, from the evidence that `undetected` adds up.
4. `deaths`: the part that ends them. `ghosts`: the part that replaces a wrong set of them.
5. `antennas`: the phase errors that last.
6. `tracker` puts these together.
"""
