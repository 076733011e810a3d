"""The stored trials, and the curves that they give.

1. `results`: everything that a run has found. A `cell` holds one series at one point.
2. `store` keeps it on disk, as `hdf5` and a `journal`, under the `writer_lock`. `link` leads there.
3. `combine` extends and merges results, minding the `defaults` of options.
4. `stale_code` finds trials of edited code, and `export` writes tables.
"""
