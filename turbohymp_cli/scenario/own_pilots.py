"""`pilots: FILE`: a pilot matrix of the user's own."""

from functools import lru_cache

from turbohymp_cli.errors import InputError
from turbohymp_cli.model.arrays import Array
from turbohymp_cli.model.system import System
from turbohymp_cli.scenario.data_files import DataFile
from turbohymp_cli.scenario.tree import Node
from turbohymp_cli.simulation.pilots import own_pilots


@lru_cache(maxsize=8)
def pilot_matrix(file: DataFile, folders: tuple[str, ...] = ()) -> Array:
    """A file's pilots (L, K), read once."""
    from turbohymp_cli.captures.pilot_file import load_pilots

    return load_pilots(file.locate(folders))


class PilotFiles:
    """Finds and checks the pilot files of a scenario, each once."""

    def __init__(self, folders: tuple[str, ...]) -> None:
        self._folders = folders
        self._checked: set[tuple[str, int, int]] = set()
        self.found: dict[str, DataFile] = {}

    def sizes(self, name: str, node: Node) -> dict[str, int]:
        """The system keys that the file's shape gives."""
        return dict(zip(("pilot_length", "users"), self._matrix(name, node).shape, strict=True))

    def check(self, system: System, node: Node) -> None:
        """Raises `InputError` if the system's pilot file is too small for it."""
        use = (system.pilots, system.pilot_length, system.users)
        if system.pilot_file and use not in self._checked:
            matrix = self._matrix(system.pilots, node)
            try:
                own_pilots(system, matrix)
            except InputError as error:
                raise node.error(f"{system.pilots}: {error}") from None
            self._checked.add(use)

    def _matrix(self, name: str, node: Node) -> Array:
        try:
            if name not in self.found:
                self.found[name] = DataFile.find(name, self._folders)
            return pilot_matrix(self.found[name])
        except InputError as error:
            raise node.error(str(error)) from None
