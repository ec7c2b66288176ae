"""Writes seeds for every fuzz target, from the tests' own files, into a folder for each target.

python3 fuzz/seeds.py FOLDER
"""

import struct
import sys
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
# Larger seeds slow every run and reach no further.
MAX_SEED_BYTES = 1 << 16
STORE_HEADER_BYTES = 80
STORE_CHECKSUM_BYTES = 32


def varint(data: bytes, position: int) -> tuple[int, int]:
    """The protobuf integer at `position`, and the position after it."""
    value = shift = 0
    while True:
        byte = data[position]
        value |= (byte & 0x7F) << shift
        position, shift = position + 1, shift + 7
        if byte < 0x80:
            return value, position


def fields(message: bytes, tag: int) -> Iterator[bytes]:
    """The fields with this tag, in a protobuf message whose fields all have a length."""
    position = 0
    while position < len(message):
        key, position = varint(message, position)
        length, position = varint(message, position)
        if key >> 3 == tag:
            yield message[position : position + length]
        position += length


def models() -> list[bytes]:
    cases = (ROOT / "onnx/tests/import/cases.pb").read_bytes()
    return [model for case in fields(cases, 1) for model in fields(case, 2)]


def inputs() -> list[bytes]:
    files = sorted([*ROOT.glob("readers/tests/files/*"), *ROOT.glob("packshare/tests/cases/*/*")])
    saved = [file.read_bytes() for file in files if file.is_file() and file.suffix not in (".rs", ".onnx")]
    return [*saved, b"a;b;c\n1,5;2;3\n", b"b,a\nx,1\ny,\n", b'{"x": [[1, 2, 3]]}']


def frames() -> list[bytes]:
    """Four bytes that cut a mesh's message into slices, then a frame of words or of a mesh."""
    words = bytes([2, 0, 0, 16, 0, 0, 0, 0]) + bytes(16)
    mesh = b"".join(bytes([3, sequence, 0, 1, 0, 0, 0, 0, 7]) for sequence in range(3))
    return [bytes(4) + words, bytes(4) + mesh]


def stores() -> list[bytes]:
    return [file.read_bytes() for file in sorted([*ROOT.glob("*/tests/**/*.shares"), *ROOT.glob("fuzz/stores/*")])]


def plan_in(store: bytes) -> bytes:
    name_bytes, plan_bytes = struct.unpack_from("<QQ", store, 40)
    start = STORE_HEADER_BYTES + name_bytes
    if struct.unpack_from("<Q", store, 8) == (2,):
        # Format 2 adds the owner's key, a rate, and the keys of the clients.
        (clients,) = struct.unpack_from("<Q", store, STORE_HEADER_BYTES + 48)
        start += 56 + 32 * clients
    return store[start : start + plan_bytes]


def main(folder: Path) -> None:
    seeds = {
        "onnx": models(),
        "input": inputs(),
        "frame": frames(),
        "plan": [plan_in(store) for store in stores()],
        "store": [store[:-STORE_CHECKSUM_BYTES] for store in stores()],
    }
    for target, files in seeds.items():
        small = sorted({file for file in files if len(file) <= MAX_SEED_BYTES})
        if not small:
            sys.exit(f"found no seed for {target}")
        (folder / target).mkdir(parents=True, exist_ok=True)
        for index, file in enumerate(small):
            (folder / target / f"seed-{index}").write_bytes(file)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    main(Path(sys.argv[1]))
