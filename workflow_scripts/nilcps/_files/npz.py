"""Read the arrays of an npz file in place, each checked against the zip's own checksum."""

import io
import math
import struct
import zipfile
import zlib
from typing import Any, BinaryIO

import numpy as np

LARGE_BYTES = 1 << 20
# A zip entry's own header has this many bytes, and then the lengths of two strings that follow it.
_ENTRY_HEADER = 26
# A zip ends with its number of entries, and ten more bytes.
_ENTRY_COUNT = struct.Struct("<H10x")


class Archive:
    """Damage can raise nearly any exception, from `zipfile`, `zlib` or NumPy's parser."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._zip = file, zipfile.ZipFile(file)
        entries = self._zip.infolist()
        # A damaged index could hide an array, which would pass for one that was never saved.
        file.seek(-_ENTRY_COUNT.size, io.SEEK_END)
        if _ENTRY_COUNT.unpack(file.read()) != (min(len(entries), 0xFFFF),):
            raise ValueError("its index is damaged")
        for entry in entries:
            self._zip.open(entry).close()  # This compares the index with the entry's own name.
        self._entries = {entry.filename.removesuffix(".npy"): entry for entry in entries}
        self.names = list(self._entries)

    def read(self, name: str, floats: type = np.float64, length: int | None = None) -> Any:
        """With ``length``, only the first entries along the last axis are kept.

        Floats have at least the precision of ``floats``, and never less than in the file.
        """
        entry = self._entries[name]
        if entry.file_size > LARGE_BYTES and entry.compress_type == zipfile.ZIP_STORED:
            with self._zip.open(entry) as member:
                np.lib.format.read_magic(member)
                shape, transposed, dtype = np.lib.format.read_array_header_1_0(member)
                header = member.tell()
            if header + math.prod(shape) * dtype.itemsize != entry.file_size:
                raise ValueError(f"the shape of {name} is damaged")
            if not transposed and dtype.kind == "f":
                result: Any = np.empty(
                    (*shape[:-1], min(length or shape[-1], shape[-1])),
                    np.result_type(floats, dtype),
                )
                self._fill(result, entry, header, dtype, shape[-1])
                return result
        array = np.lib.format.read_array(io.BytesIO(self._zip.read(entry)))
        array = array if length is None else array[..., :length]
        return (
            array.astype(np.result_type(floats, array), copy=False)
            if array.dtype.kind == "f"
            else array
        )

    def _fill(
        self, result: Any, entry: zipfile.ZipInfo, header: int, dtype: Any, row_length: int
    ) -> None:
        """Block by block, which spares NumPy's copies and keeps the checksum in the cache."""
        file, block = self._file, np.empty(LARGE_BYTES // dtype.itemsize, dtype)
        file.seek(entry.header_offset + _ENTRY_HEADER)
        file.seek(sum(struct.unpack("<HH", file.read(4))), io.SEEK_CUR)
        checksum = zlib.crc32(file.read(header))
        for row in result.reshape(-1, result.shape[-1]):
            for start in range(0, row_length, len(block)):
                read, kept = block[: row_length - start], row[start : start + len(block)]
                if file.readinto(read.data) != read.nbytes:  # type: ignore[attr-defined]
                    raise EOFError("it ends early")
                checksum = zlib.crc32(read.data, checksum)
                kept[:] = read[: len(kept)]
        if checksum != entry.CRC:
            raise ValueError(f"the checksum of {entry.filename} is wrong")
