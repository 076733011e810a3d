"""The trials that have arrived since a results file was last written.

One line per block: a CRC-32, a space and JSON. A line that a crash cut short fails its check.
"""

import json
import zlib
from collections.abc import Iterator

import numpy as np

from turbohymp_cli.campaign.results.cell import Block

Key = tuple[str, str]


def encode(snapshot: str, key: Key, block: Block) -> bytes:
    """The line for one block."""
    record = {
        "snapshot": snapshot,
        "key": key,
        "trials": block.trials.tolist(),
        "columns": {name: values.tolist() for name, values in block.columns.items()},
        "failures": list(block.failures.items()),
        "tracks": None if block.tracks is None else block.tracks.tolist(),
    }
    text = json.dumps(record, separators=(",", ":")).encode()
    return b"%08x %s\n" % (zlib.crc32(text), text)


def decode(data: bytes, snapshot: str) -> Iterator[tuple[Key, Block]]:
    """The intact blocks that belong to this snapshot of the file."""
    for line in data.splitlines():
        check, _, text = line.partition(b" ")
        if not text or check != b"%08x" % zlib.crc32(text):
            continue
        record = json.loads(text)
        if record["snapshot"] == snapshot:
            block = Block(
                np.array(record["trials"], np.int64),
                {name: np.array(values, float) for name, values in record["columns"].items()},
                dict(record["failures"]),
                None if record["tracks"] is None else np.array(record["tracks"]),
            )
            yield tuple(record["key"]), block
