"""Known data in disk images. Each block is filled with one byte, so the content of a disk is a short text in hex."""

import functools
import json
import os
import struct
import subprocess
import tempfile
import zlib

BLOCK = 64 << 10
BLOCKS = 16
EMPTY = "00" * BLOCKS
NO_BYTES = "an empty file"
QCOW2_MAGIC = b"QFI\xfb"


def create(path, backing=None):
    below = ["-F", "qcow2", "-b", backing] if backing else []
    subprocess.run(["qemu-img", "create", "-qf", "qcow2", *below, path, str(BLOCKS * BLOCK)], check=True)


def scribble(content, random):
    """A write to a random block: its qemu-io command, and the content that results."""
    blocks = bytearray.fromhex(content)
    index = random.randrange(len(blocks))
    blocks[index] = random.choice([byte for byte in range(1, 256) if byte != blocks[index]])
    return f"write -q -P {blocks[index]} {index * BLOCK} {BLOCK}", blocks.hex()


def write(chain, command, image_format="qcow2"):
    """Returns qemu-io's complaint, if it has one."""
    argv = ["qemu-io", "-c", command, "-c", "flush"]
    argv += [_specifier(chain)] if image_format == "qcow2" else ["-f", image_format, *chain]
    result = subprocess.run(argv, capture_output=True, text=True, check=False)
    return result.stdout + result.stderr if result.returncode else None


def expand(content):
    return b"".join(bytes([byte]) * BLOCK for byte in bytes.fromhex(content))


def summarize(data):
    blocks = (data[offset : offset + BLOCK] for offset in range(0, len(data), BLOCK))
    return "".join(block[:1].hex() if block == block[:1] * BLOCK else "??" for block in blocks)


def content_of(chain, snapshot=None):
    """What qemu-img reads from a chain of qcow2 files, top first, or from an internal snapshot of its top."""
    try:
        checksums = tuple(zlib.crc32(_bytes_of(path)) for path in chain)
    except FileNotFoundError as error:
        return f"missing {os.path.basename(error.filename)}"
    if checksums[0] == zlib.crc32(b""):
        return NO_BYTES
    try:
        return _convert(tuple(chain), snapshot, checksums)
    except subprocess.CalledProcessError as error:
        return f"unreadable: {error.stderr.strip()[-120:]}"


def chain_of(disk):
    """The files of a <disk>, top first. Where the XML ends without an empty <backingStore>, the headers go on."""
    chain = []
    while disk is not None and disk.find("source") is not None:
        chain.append(disk.find("source").get("file"))
        disk = disk.find("backingStore")
    while disk is None and (backing := _backing_file(chain[-1])) and backing not in chain:
        chain.append(backing)
    return chain


def internal_snapshot_count(path):
    header = _header(path)
    return struct.unpack_from(">I", header, 60)[0] if header else 0


@functools.lru_cache(maxsize=256)
def _convert(chain, snapshot, _checksums):
    """The checksums are for the cache: files that have not changed are not converted again."""
    options = ["-l", f"snapshot.name={snapshot}"] if snapshot else []
    with tempfile.NamedTemporaryFile() as raw:
        argv = ["qemu-img", "convert", *options, "-O", "raw", _specifier(chain, locking="off"), raw.name]
        subprocess.run(argv, check=True, capture_output=True, text=True)
        return summarize(raw.read())


def _specifier(chain, **file_options):
    node = None
    for path in reversed(chain):
        node = {"driver": "qcow2", "file": {"driver": "file", "filename": path, **file_options}, "backing": node}
    return f"json:{json.dumps(node)}"


def _bytes_of(path, size=-1):
    with open(path, "rb") as file:
        return file.read(size)


def _header(path):
    """None unless there is a qcow2 file."""
    try:
        header = _bytes_of(path, BLOCK)
    except FileNotFoundError:
        return None
    return header if header.startswith(QCOW2_MAGIC) else None


def _backing_file(path):
    header = _header(path)
    if not header:
        return None
    offset, size = struct.unpack_from(">QI", header, 8)
    return os.path.join(os.path.dirname(path), header[offset : offset + size].decode()) if offset else None
