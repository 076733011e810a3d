"""Scenario files.

1. `schema`: what a scenario is. `loader` makes one from a file or a dict.
2. Reading: `yaml_reader` gives a `tree` whose values know their lines, `overrides` changes it, and
   `validation` words its faults, with the hints of `numbers`.
3. Its parts: `sweeps` and `option_sweeps`; `series` and `extensions` (effects and metrics), whose
   items `entries` reads; `own_pilots`, `imported`, `data_files` and `presets`.
4. `feasibility` refuses what cannot work, and `sanity_checks` warns of what may not be meant.
5. `selection` picks points, and `rounding` says when two swept values are one.
6. `estimators`: any estimator by name, built in or a plug-in.
"""
