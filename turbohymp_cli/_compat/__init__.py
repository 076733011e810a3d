"""All that exists only because a release offered it. No command runs this code.

1. `moved`: where each released module and name lives now. `import_hook` serves the old paths.
2. `legacy`: released functions, each on top of what replaced it.
3. Frozen as they were released: `bench` with `timing`, and `claims`.

Only the top-level `__init__.py` and the fingerprints read the hook and its table.
"""
