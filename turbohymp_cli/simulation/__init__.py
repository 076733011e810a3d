"""Draws frames, each with its truth.

1. `simulator`: the paper's Section II, with a place for effects at each stage.
2. `pilots`: the kinds of pilot. `waveform`: Doppler shifts, and the delays that OFDM shows.
3. `motion`: runs of frames in which the targets move.
4. `imported`: frames on ray-traced or measured channels.
5. `effects`: what real channels and receivers add. `metrics`: how an estimate is scored.
"""
