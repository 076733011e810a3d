"""Results on disk, readable at every moment.

The HDF5 file is only ever replaced whole, each time the trials have grown by a quarter, so saving
takes linear time in all. Between two such saves, trials are appended to a journal beside it.
"""

import os
import time
import uuid
from collections.abc import Callable
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from turbohymp_cli.campaign.results import hdf5, journal
from turbohymp_cli.campaign.results.cell import Block
from turbohymp_cli.campaign.results.link import follow_link
from turbohymp_cli.campaign.results.results import Results
from turbohymp_cli.campaign.results.writer_lock import WriterLock, lock_for_writing
from turbohymp_cli.errors import FileInUseError, HympError
from turbohymp_cli.files import PathLike, write_whole

_SECONDS_BETWEEN_SAVES = 2.0
_SECONDS_UNTIL_RETRY = 60.0


def load_results(path: PathLike) -> Results:
    """Opens a results file, also one that a run is still writing or that a killed run left."""
    path = follow_link(Path(path))
    try:
        # First the journal: if the file is replaced meanwhile, the new one holds those trials.
        recent = _journal_of(path).read_bytes()
    except (OSError, ValueError):
        recent = b""
    results, snapshot = hdf5.read(path)
    for key, block in journal.decode(recent, snapshot):
        results.cells[key].add(block)
    return results


def plugin_folders(results: Results, path: Path) -> tuple[str, ...]:
    """Where the runs of this file found their plug-ins, and the current folder."""
    home = os.path.dirname(os.path.realpath(follow_link(path)))
    folders = [folder for run in results.runs[::-1] for folder in run.get("plugin_folders", ())]
    return (*(os.path.normpath(os.path.join(home, folder)) for folder in folders), os.getcwd())


def exclusive(
    path: Path, tell: Callable[[str], None] = lambda message: None
) -> AbstractContextManager[WriterLock]:
    """Keeps every other writer from the file. One that has died is no obstacle."""
    return lock_for_writing(path, tell)


class Writer:
    """Saves results as they grow. Use it under `exclusive`, with the claim that this gives."""

    def __init__(self, path: Path, results: Results, claim: WriterLock | None = None) -> None:
        self._path, self._results = path, results
        self._check = claim.check if claim else lambda: None
        self._journal = _journal_of(path)
        self._saved_at = self._synced_at = 0.0
        self.save()

    def record(self, blocks: dict[journal.Key, Block]) -> None:
        """Saves blocks that have just been added to the results."""
        self._unsaved += sum(len(block.trials) for block in blocks.values())
        now = time.monotonic()
        self._check()
        try:
            with self._journal.open("ab") as file:
                file.writelines(journal.encode(self._snapshot, *item) for item in blocks.items())
                if now - self._synced_at > _SECONDS_BETWEEN_SAVES:
                    file.flush()
                    os.fsync(file.fileno())
                    self._synced_at = now
        except OSError as error:
            raise HympError(f"{self._path}: cannot save the trials: {error.strerror}") from None
        if 4 * self._unsaved >= self._saved and now - self._saved_at > _SECONDS_BETWEEN_SAVES:
            try:
                self.save()
            except FileInUseError:  # The journal keeps the trials meanwhile.
                self._saved_at = now + _SECONDS_UNTIL_RETRY

    def save(self) -> None:
        """Replaces the whole file, and empties the journal."""
        snapshot = uuid.uuid4().hex
        write_whole(
            self._path, hdf5.encode(self._results, snapshot), locked=True, check=self._check
        )
        with suppress(OSError):
            self._journal.unlink()
        self._snapshot, self._unsaved = snapshot, 0
        self._saved = self._results.stored_trials
        self._saved_at = self._synced_at = time.monotonic()

    def close(self) -> None:
        """Folds the journal into the file."""
        if self._unsaved:
            self.save()


def _journal_of(path: Path) -> Path:
    return Path(os.path.realpath(path) + ".journal")
