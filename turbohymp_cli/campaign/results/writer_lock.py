"""One writer a file, also where the file system has no locks and no links.

A writer leaves a ticket beside the file, and rewrites it every few seconds. It may write only
while its ticket is there and has found no other ticket after leaving it. A rival removes the ticket
of a process that is known to be dead, or one that has stood still for half a minute. No clocks are
compared. Where the system has locks, one is taken as well: it also protects a suspended writer.
"""

import errno
import os
import random
import re
import socket
import threading
import time
import uuid
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import psutil

from turbohymp_cli.errors import HympError, InputError
from turbohymp_cli.files import prepare, try_to_lock

BEAT_SECONDS = 2.0
PATIENCE_SECONDS = 30.0
_TICKET = r"writer-([0-9a-f]{8})-([0-9]+)-([0-9]+)-[0-9a-f]{6}"
"""The node, the process, its start, and a random part."""


class WriterLock:
    """The right to write one file."""

    def __init__(self, path: Path, ticket: Path) -> None:
        self._path, self._ticket = path, ticket

    def check(self) -> None:
        """Raises if another run has taken this one for dead."""
        try:
            self._ticket.open("rb").close()  # Unlike a look at its name, this asks the server.
        except OSError as error:
            if error.errno in (errno.ENOENT, errno.ESTALE):
                raise HympError(
                    f"{self._path}: another run took the file over while this one stood still"
                ) from None


@contextmanager
def lock_for_writing(path: Path, tell: Callable[[str], None]) -> Iterator[WriterLock]:
    """Keeps every other writer from the file. `tell` hears of a wait."""
    target = prepare(path)
    start = round(psutil.Process().create_time())
    mark = f"writer-{_node()}-{os.getpid()}-{start}-{uuid.uuid4().hex[:6]}"
    ticket = target.with_name(f".{target.name}.{mark}")
    with ExitStack() as stack:
        try:
            _lock(target, stack, path)
            stack.callback(_remove, ticket)
            while True:
                _outwait(_beside(target, _TICKET), path, tell)
                ticket.touch()
                if _beside(target, _TICKET) == [ticket]:
                    break
                ticket.unlink(missing_ok=True)  # Two came at once. Chance lets one go first.
                time.sleep(random.SystemRandom().uniform(0, 0.3))
            for leftover in _beside(target, r"(new|[0-9a-f]{12})\.tmp"):
                _remove(leftover)  # Its writer, if it wakes, has nothing left to rename.
        except OSError as error:
            raise HympError(f"{path}: cannot write the file: {error.strerror}") from None
        stack.enter_context(_beating(ticket))
        yield WriterLock(path, ticket)


def _lock(target: Path, stack: ExitStack, path: Path) -> None:
    with suppress(OSError):  # The ticket does the job alone.
        file = stack.enter_context(target.with_name(f".{target.name}.lock").open("ab"))
        if not try_to_lock(file):
            raise _busy(path)


def _outwait(tickets: list[Path], path: Path, tell: Callable[[str], None]) -> None:
    """Returns when these tickets are gone, and raises if one's writer lives."""
    unsure = {}
    for ticket in tickets:
        lives = _lives(ticket)
        if lives is False:
            _remove(ticket)
        elif (beat := _read(ticket)) is not None:
            if lives and beat:  # An empty ticket may yet be withdrawn.
                raise _busy(path)
            unsure[ticket] = beat
    start, told = time.monotonic(), False
    while unsure:
        waited = time.monotonic() - start
        if waited > 2 * BEAT_SECONDS and not told:
            tell(f"{path} was left by a run that is silent; taking over if it stays so")
            told = True
        for ticket, beat in list(unsure.items()):
            if (now := _read(ticket)) not in (beat, None):
                raise _busy(path)
            if now is None or waited > PATIENCE_SECONDS:
                ticket.unlink(missing_ok=True)
                del unsure[ticket]
        time.sleep(0.1)


def _lives(ticket: Path) -> bool | None:
    """Whether a ticket's process lives, or None if this node cannot tell."""
    node, pid, start = re.findall(_TICKET, ticket.name)[-1]
    if node != _node():
        return None
    try:
        process = psutil.Process(int(pid))
        if process.status() == psutil.STATUS_ZOMBIE:
            return False
        return abs(process.create_time() - int(start)) < 2 or None
    except psutil.NoSuchProcess:
        return False
    except psutil.Error:
        return None


@contextmanager
def _beating(ticket: Path) -> Iterator[None]:
    stop = threading.Event()

    def beat() -> None:
        with suppress(OSError), ticket.open("r+b") as file:  # Never brings a removed one back.
            file.write(uuid.uuid4().hex.encode())

    def keep_beating() -> None:
        while not stop.wait(BEAT_SECONDS):
            beat()

    beat()
    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def _node() -> str:
    """Equal for processes that see each other's numbers. Containers on one host need not."""
    place = socket.gethostname()
    with suppress(OSError):
        place += Path("/proc/sys/kernel/random/boot_id").read_text()
        place += os.readlink("/proc/self/ns/pid")
    return f"{zlib.crc32(place.encode()):08x}"


def _beside(target: Path, ending: str) -> list[Path]:
    pattern = re.compile(re.escape(f".{target.name}.") + ending)
    return [target.with_name(name) for name in os.listdir(target.parent) if pattern.fullmatch(name)]


def _read(ticket: Path) -> bytes | None:
    try:
        return ticket.read_bytes()
    except FileNotFoundError:
        return None


def _remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        path.unlink()


def _busy(path: Path) -> InputError:
    return InputError(
        f"{path}: another run is writing this file; wait for it, or choose another with -o"
    )
