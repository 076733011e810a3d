"""`python -m tools.report` fills the generated blocks of the manual from results/*.csv.

1. `blocks`: how a page marks a block, and how it is filled. `markdown` writes tables and numbers.
2. `measured`: a scenario's CSV, which remembers what was read from it.
3. `cells`: what one cell of a table shows. `layouts`: how cells make a table.
4. `tables`: every table of the manual, by the name of its block. `mistakes` has two of them.
5. `pages`: all blocks of all pages.
"""
