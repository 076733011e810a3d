"""Monte Carlo trials on ray-traced or measured channels, which docs/channels.md describes.

- `channel_set`: one scene's channels, and the frame that a trial makes of them
- `channel_file`: such a set in a file

`scenario/imported.py` reads the key `channels` and checks what can go with it.
"""
