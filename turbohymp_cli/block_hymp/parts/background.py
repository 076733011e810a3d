"""The known channel of the scene without its targets, such as its walls."""

import numpy as np

from turbohymp_cli.block_hymp.likelihood.paths import Paths
from turbohymp_cli.block_hymp.parts.sights import Sights
from turbohymp_cli.block_hymp.parts.users import Users
from turbohymp_cli.block_hymp.setting import Setting
from turbohymp_cli.model.arrays import Array, power, required


class Background(Sights):
    """A line of sight whose beam is given. Only its gain and its cycles are unknown."""

    name = "background"

    def __init__(self, setting: Setting, users: Users) -> None:
        given = required(setting.capture.background)
        sizes = np.sqrt(power(given).mean(axis=2, keepdims=True))
        self.beams = np.where(sizes > 0, given / np.where(sizes > 0, sizes, 1), 1)
        super().__init__(setting, users, angles=0)

    def add_to(self, paths: Paths, users: Array) -> None:
        paths.own_beams[self.slots.start] = required(self.beams)[:, users]
        paths.cycles[:, :, self.slots] += self.measures(users)[:, :, None] @ self.timing
