"""Reading a zip archive within the sizes that it declares."""

import zipfile


def member_bytes(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Unpack no more of a member than its declared size, which the caller has checked.

    ``ZipFile.read`` unpacks first and cuts afterwards, so a wrong size could cost gigabytes. For
    bzip2 and LZMA every read does that, and they are refused with a ``NotImplementedError``.
    """
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise NotImplementedError(
            f"'{member.filename}' is compressed by another method than Deflate"
        )
    with archive.open(member) as stream:
        return stream.read(member.file_size)
