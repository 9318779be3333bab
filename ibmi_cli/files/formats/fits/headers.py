"""A first pass over a FITS file, before astropy is given it.

astropy believes any count of axes or columns, and loops over it. And a packed file is held in
memory, so each part of it is counted before it is unpacked.
"""

import re
from io import BytesIO
from math import prod
from typing import IO

from ibmi_cli.files.containers import could_hold_matrix, is_square, squeezed
from ibmi_cli.files.contents import Shape
from ibmi_cli.files.source import CHUNK, Damaged, Source, is_blank
from ibmi_cli.machine import require_memory

BLOCK, _CARD = 2880, 80  # bytes. Headers and data are padded to whole blocks
_MOST = 999  # axes or columns, by the standard
_BLOCK_COST = 1000  # small objects take as long as astropy does for a block of a header
_COPIES = 3  # the file, astropy's array, and the matrix
_COUNT = re.compile(
    rb"(?i)\s*(?:HIERARCH +)?(BITPIX|Z?NAXIS\d*|[PG]COUNT|Z?TFIELDS) *= *([+-]?\d+) *(/|$)"
)


def checked_stream(source: Source) -> IO[bytes]:
    """The file, in memory if astropy cannot seek in it."""
    stream, kept, number = source.stream, BytesIO(), 0
    while (block := stream.read(BLOCK)).startswith(b"XTENSION" if number else b"SIMPLE"):
        header, counts = _header(source, block, number)
        size = _data_size(counts, number)
        if source.packed:
            kept.write(header)
            _unpack(source, kept, size, counts, number)
        else:
            stream.seek(min(stream.tell() + size, source.size))
        number += 1
    if source.packed:
        kept.write(block)  # enough to show whether more follows than padding
        source.skip_rest()
        return kept
    return stream if source.path else BytesIO(source.whole(_COPIES))


def _header(source: Source, block: bytes, number: int) -> tuple[bytes, dict[str, int]]:
    """All its blocks, and the counts in it."""
    blocks, counts = [], dict[str, int]()
    while len(block) == BLOCK:
        source.allowance.count(0, objects=_BLOCK_COST)
        blocks.append(block)
        for start in range(0, BLOCK, _CARD):
            if re.match(rb"END[^\w-]", card := block[start : start + _CARD]):
                return b"".join(blocks), counts
            if match := _COUNT.match(card):
                key, count = match[1].decode().upper(), int(match[2])
                if key.endswith(("NAXIS", "TFIELDS")) and count > _MOST:
                    raise Damaged(f"extension {number} has {key} = {count}; FITS allows {_MOST}")
                counts.setdefault(key, count)
        block = source.stream.read(BLOCK)
    raise Damaged(f"the header of extension {number} has no end")


def _axes(counts: dict[str, int]) -> Shape:
    return tuple(counts.get(f"NAXIS{k + 1}", 0) for k in range(counts.get("NAXIS", 0)))


def _data_size(counts: dict[str, int], number: int) -> int:
    if not (axes := _axes(counts)):
        return 0
    extra, groups = counts.get("PCOUNT", 0), counts.get("GCOUNT", 1)
    if min(*axes, extra, groups) < 0:
        raise Damaged(f"extension {number} has a negative size")
    if not number and not axes[0] and axes[1:]:  # random groups
        axes = axes[1:]
    size = abs(counts.get("BITPIX", 8)) // 8 * groups * (extra + prod(axes))
    return size + -size % BLOCK


def _unpack(source: Source, kept: BytesIO, size: int, counts: dict[str, int], number: int) -> None:
    chunk, axes = source.stream.read(min(size, CHUNK)), _axes(counts)
    if len(chunk) == min(size, CHUNK):  # else it is cut off, whatever it claims
        if "TFIELDS" in counts and len(axes) == 2:
            could_be = could_hold_matrix(axes[1], counts["TFIELDS"], size)
        else:
            could_be = is_square(squeezed(axes))
        # The primary image is never passed over for an extension, unless that is asked for.
        could_be = could_be and not (number and is_blank(chunk))
        source.allowance.count(size, number if could_be else None)
        require_memory(_COPIES * size, f"Unpacking and reading {source.name}")
    while kept.write(chunk) and (size := size - len(chunk)):
        chunk = source.stream.read(min(size, CHUNK))
