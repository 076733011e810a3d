"""The likely cause of a misfit. It takes seconds, so campaigns leave it out.

1. `cause`: the entry, which runs Block-HyMP as a reference.
2. `undo`: undoes each usual mistake, and sees whether the data then fit.
3. `mistakes` lists them, and `calibration` has the faults whose size must be fitted.
"""
