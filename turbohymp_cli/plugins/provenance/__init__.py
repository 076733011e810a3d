"""Which code is behind a series, so that trials of edited code are never mixed in silence.

Read in this order:

- `modules`: finds a module's source and sorts its statements, without running it.
- `reach`: follows names and imports from a function to all the statements that it uses.
- `values`: does the same for a function that lives only in memory, as in a notebook.
- `loaded`: hymp's own source as this process imported it, whatever the files hold now.

`campaign/fingerprint.py` makes a series' fingerprint from these.
"""
