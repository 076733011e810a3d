"""How estimators, references, metrics and effects are found by name, ours and the user's alike.

1. `registry`: the built-in entries of one kind, and the way from any other name to an entry.
2. `functions`: imports a user's function, and makes validated options of its arguments.
3. `folders`: where it is looked for.
4. `calls`: runs it, and says which plug-in failed in which line.
5. `provenance`: which code is behind a series.
"""
