"""The zip archive of a workbook, repacked in the one form that openpyxl expects."""

import io
import re
import zipfile
from typing import NamedTuple
from xml.etree import ElementTree

from pyomo_smc.laws.zipped import member_bytes

_MANIFEST = "[Content_Types].xml"
_STRICT = re.compile(rb"purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)")
_PART_NAME = re.compile(rb"""(\s(?:PartName|Target)=)("[^"]*"|'[^']*')""")
_AWAITS_CALCULATION = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)["']""")


class Package(NamedTuple):
    """An archive, and whether it asks for its formulas to be calculated when it is opened."""

    content: bytes
    is_stale: bool


def repacked(archive: zipfile.ZipFile) -> Package:
    """Undo what exporters vary: strict namespaces, the spelling of part names, and decoration."""
    packed, is_stale = io.BytesIO(), False
    with zipfile.ZipFile(packed, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as copy:
        for member in archive.infolist():
            name = member.filename.replace("\\", "/").lstrip("/").lower()
            if name.startswith(("docprops/", "xl/media/")):
                continue
            part = _STRICT.sub(
                rb"schemas.openxmlformats.org/\1/2006", member_bytes(archive, member)
            )
            is_stale |= bool(_AWAITS_CALCULATION.search(part))
            if name == _MANIFEST.lower():
                name = _MANIFEST
            if name == _MANIFEST or name.endswith(".rels"):
                part = _PART_NAME.sub(lambda m: m[1] + m[2].replace(b"\\", b"/").lower(), part)
            elif name == "xl/styles.xml":
                part = _number_formats(part)
            copy.writestr(name, part)
    return Package(packed.getvalue(), is_stale)


def _number_formats(styles: bytes) -> bytes:
    """Keep only what tells a date from a number, since openpyxl fails on any flaw in the rest."""
    old, new = ElementTree.fromstring(styles), ElementTree.Element("styleSheet")
    for group, tag in (("numFmts", "numFmt"), ("cellXfs", "xf")):
        parent = ElementTree.SubElement(new, group)
        for style in old.iterfind(f"{{*}}{group}/{{*}}{tag}"):
            kept = {key: value for key in ("numFmtId", "formatCode") if (value := style.get(key))}
            if tag == "xf" or len(kept) == 2:
                ElementTree.SubElement(parent, tag, kept)
    return bytes(ElementTree.tostring(new))
