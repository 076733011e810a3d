"""What keeps the manual true.

`manual` writes its reference pages, and `report` its tables. `departures` works out one of those.
"""
