"""Names a file's format from its content."""

import re
import zipfile

from .._base.errors import InputError
from .files import PathLike, first_bytes, marked_encoding, opened, suffix_of, unpacked

LAYERS = ("shapefile", "geopackage", "geojson")
_MAGIC = {
    b"PAR1": "parquet",
    b"\x93NUMPY": "npy",
    b"MATLAB": "mat",
    b"\x89GFSS": "model",
    b"\x89HDF": "hdf5",
    b"\x00\x00\x27\x0a": "shapefile",
    b"SQLite format 3": "geopackage",
    b"\xd0\xcf\x11\xe0": "an Excel 97 workbook, or one with a password",
    b"%PDF": "a PDF document",
    b"\x89PNG": "a PNG picture",
    b"\xff\xd8\xff": "a JPEG picture",
    b"II*\x00": "a TIFF raster",
    b"CDF\x01": "a NetCDF file",
    b"CDF\x02": "a NetCDF file",
    b"ARROW1": "an Arrow (Feather) file",
    b"\x28\xb5\x2f\xfd": "packed with Zstandard",
    b"7z\xbc\xaf": "a 7-Zip archive",
    b"Rar!": "a RAR archive",
    b"X\n\x00\x00": "an R data file",
    b"RDX": "an R data file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    **{bytes([0x80, protocol]): "a Python pickle" for protocol in range(2, 6)},
}
_TEXT = {
    r"\A\s*%%MatrixMarket": "mtx",
    r"<graphml[\s>/]": "graphml",
    r"<gexf[\s>]": "gexf",
    r"\A\s*<(!doctype html|html|table)": "a web page",
    r"\A\s*<\?xml": "an XML document",
    r'\A\s*\{[\s\S]*"type"\s*:\s*"Feature(Collection)?"': "geojson",
    r'\A\s*(\{\s*"[^"\n]*"\s*:|\[\s*[\[{])': "a JSON document",
    r"\A(\s*(#|Creator|Version)[^\n]*\n)*\s*graph\s*\[": "gml",
    r"\A\s*(/\*[^\n]*\s*)?(strict\s+)?(di)?graph\s*(\S+\s*)?\{": "a Graphviz graph",
    r"\A(\s*(%|\*network)[^\n]*\n)*\s*\*vertices\s+\d": "pajek",
    r"\A([ \t]*(c([ \t][^\n]*)?)?\r?\n)*p[ \t]+[a-z]+[ \t]+\d+[ \t]+\d+\s": "dimacs",
    r"\A#[^\n]*\n# GMT [^\n]*\n#": "adjlist",
    r"\ALEDA\.GRAPH": "a LEDA graph",
    r"\Aversion https://git-lfs": "a Git LFS pointer, not the data",
}
_BY_SUFFIX = {
    ".dbf": "a dBASE table (name the .shp beside it)",
    ".shx": "a shapefile's index (name the .shp beside it)",
    ".swm": "an ArcGIS weights file (convert it to a table in ArcGIS)",
    ".sas7bdat": "a SAS file",
    ".dta": "a Stata file",
    ".g6": "a graph6 file",
    ".s6": "a sparse6 file",
    ".tar": "a tar archive",
}
_KNOWN = {
    "model": "a saved sparse_gfss model",
    "hdf5": "an HDF5 file",
    "xlsx": "an Excel workbook",
    "npy": "a NumPy array",
}


def recognise(path: PathLike) -> str | None:
    """A format's key, or a phrase for one that cannot be read. None for plain text, or if nothing tells."""
    start = first_bytes(path)
    if start.startswith(b"PK\x03\x04"):
        return _in_zip(path)
    for magic, name in _MAGIC.items():
        if start.startswith(magic):
            return name
    text = start.decode(marked_encoding(start) or "utf-8", "replace")
    found = (name for pattern, name in _TEXT.items() if re.search(pattern, text, re.IGNORECASE))
    return next(found, _BY_SUFFIX.get(suffix_of(path)))


def _in_zip(path: PathLike) -> str:
    try:
        with opened(path) as file, zipfile.ZipFile(unpacked(file)) as archive:
            names = [name.lower() for name in archive.namelist()]
    except Exception:  # zipfile fails in many ways
        return "a damaged or incomplete zip archive"
    for member, name in (
        ("xl/workbook.xml", "xlsx"),
        ("content.xml", "an OpenDocument file"),
        ("word/document.xml", "a Word document"),
    ):
        if member in names:
            return name
    if any(name.endswith(".shp") for name in names):
        return "shapefile"
    return "npz" if all(name.endswith(".npy") for name in names) else "a zip archive (unpack it)"


def unreadable(path: PathLike, kind: str, wanted: str) -> InputError:
    name = _KNOWN.get(kind, kind if " " in kind else f"a {kind} file")
    return InputError(
        f"{path} is {name}, which cannot be read as {wanted}. Save it as CSV, or in another format that "
        "docs/formats.md lists."
    )
