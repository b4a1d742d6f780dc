"""Zip files from users: workbooks and bundles."""

import io
import zipfile
import zlib

from sojourn.limits import Limits

DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    OverflowError,
)
"""What a damaged archive raises."""


def open_archive(data: bytes, limits: Limits, pointer: str) -> zipfile.ZipFile:
    """Other methods than deflate are refused, since zipfile unpacks them without a bound."""
    archive = zipfile.ZipFile(io.BytesIO(data))
    parts = archive.infolist()
    if {part.compress_type for part in parts} - {zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED}:
        raise zipfile.BadZipFile
    size = sum(part.file_size for part in parts)
    limits.check("max_unpacked_bytes", size, "bytes when unpacked", pointer)
    return archive


def read_part(archive: zipfile.ZipFile, name: str) -> bytes:
    """Unpacks no more than the part's declared size."""
    with archive.open(name) as stream:
        return stream.read(archive.getinfo(name).file_size)
