"""Jumps that no Gauss–Newton step would make. Each is judged by the evidence that it adds.

1. `scan`: all users' matched outputs, over a grid of cycles and directions.
2. `paths`: from those, users who join the arithmetic, legs that jump and new lines of sight.
3. `sights` and `clocks`: whether those parts enter where no gradient shows them.
4. `targets`: a target that jumps to a likelier place.
5. `places`: where on the map a user's measures put it.
"""
