"""Captures, pilots and estimates as .npz, .h5 and .mat files. In the order of reading a file:

- `containers`, with `hdf5_tree` and `octave_text`: any of the formats as a tree of named arrays
- `fields`: the place in that tree which holds the capture, and its fields by name
- `capture_file`, `pilot_file`, `channel_file`: from the fields to a capture, pilots or channels
- `path_file`: the single paths of a channel file
- `heights`, `names` and `channel_survey`: third columns, Greek letters, and a look at channels
"""
