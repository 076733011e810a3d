"""`python -m tools.manual` writes the reference pages of the manual from the code.

1. `descriptions`: reads the docstrings of keys and options, so that no other command pays for them.
2. `markdown`: tables, and values as a scenario file has them.
3. `commands`, `scenario_keys`, `series`, `metrics`, `findings`: one page each.
4. `pages`: all of them, by file name.
"""
