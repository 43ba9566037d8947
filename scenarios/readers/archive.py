"""Zip archives, in which utilities and weather services send their files."""

import io
import zipfile

from ...errors import InputError
from .cells import quoted
from .text import MAX_FILE_BYTES

MAX_UNPACKED_BYTES = 1_000_000_000
ZIP = b"PK\x03\x04"
_NO_DATA = (".xslt", ".xsl", ".html", ".htm", ".pdf", ".ds_store")


def unpacked(file: str, content: bytes) -> list[bytes]:
    """An archive's one data file, or its netCDF files. Any other file is itself."""
    if not content.startswith(ZIP):
        return [content]
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
        names = archive.namelist()
        if "mimetype" in names or any(name.endswith("workbook.xml") for name in names):
            return [content]
        members = [
            member
            for member in archive.infolist()
            if member.file_size
            and not member.filename.startswith("__MACOSX")
            and not member.filename.lower().endswith(_NO_DATA)
        ]
        if not members or (len(members) > 1 and any(one.filename[-3:] != ".nc" for one in members)):
            held = ", ".join(quoted(member.filename) for member in members[:5]) or "no data"
            raise InputError(
                f"{file}: this zip archive holds {held}. Unpack it, and name one file."
            )
        size = sum(member.file_size for member in members)
        # Only deflate can be made to stop at a member's declared size.
        usual = all(
            one.compress_type in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for one in members
        )
        if size > MAX_FILE_BYTES or len(members) > 20 or not usual:
            raise InputError(
                f"{file}: this zip archive unpacks to more than the limit of "
                f"{MAX_FILE_BYTES / 1e6:,.0f} MB or 20 files, or is packed in an unusual way. "
                "Unpack it, and keep what the study needs."
            )
        return [archive.open(member).read(member.file_size) for member in members]
    except InputError:
        raise
    except Exception as error:  # zipfile raises all kinds on damaged files
        raise InputError(
            f"{file}: this workbook or zip archive is damaged or has a password "
            f"({type(error).__name__}). Save it again as .xlsx or CSV."
        ) from None
