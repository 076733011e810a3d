"""The `hymp` command. Heavy libraries are imported by the commands that need them.

1. `main` lists the commands, which are in `paper`, `scenarios`, `run`, `plot`, `results`,
   `captures` and `deployment`. `verdict` judges the paper's claims.
2. `parameters`: the options that they share. `latest_run`: the link results/run.h5.
3. Output: `console`, `progress`, `stages`, `summary`, `estimate_report` and `receiver_report`.
4. `outputs`: which files a command may replace. `interrupts`: how Ctrl-C ends a command.
"""
