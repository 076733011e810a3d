"""The parts of the model. Each is a class with a value, its derivatives and a prior.

| Part | Parameters | Shared by | Moves |
|---|---|---|---|
| `targets` | Position, velocity | All users | Each path over that target |
| `sights` | Angle and cycles | One link | Its line of sight |
| `background` | Cycles | One link | Its path through the known, empty scene |
| `users` | Place | One user's paths | Its lines of sight, and its legs to the targets |
| `hardware` | Clocks; antennas' gains and phases | One user or one BS | All its paths |
| `diffuse` | A level | One BS | The white part of its links |
| `receiver` | Noise level; a phase for each symbol | One BS | Its samples |

`base` says what a part must offer.
"""
