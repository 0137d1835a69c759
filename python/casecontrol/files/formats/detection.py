"""Detecting a file's format from its first bytes."""

import re

from casecontrol.errors import InputError

ADVICE = "Save the data as CSV, Excel, Parquet, Stata, SPSS or SAS"

_CONTROLS = re.compile(rb"[\0-\x08\x0e-\x19\x1c-\x1f]")
_READ = {
    rb"\x1f\x8b": "gzip",
    rb"BZh[1-9]1AY&SY": "bzip2",
    rb"\xfd7zXZ\0": "xz",
    rb"PK(\x03\x04|\x05\x06)": "zip",
    rb"PAR1[\0-\x08\x10-\x1f]": "Parquet",
    rb"ARROW1\0\0": "Feather",
    rb"\xff\xff\xff\xff": "Arrow stream",
    rb"\xd0\xcf\x11\xe0": "workbook",
    # Before version 13: a release number, a byte order, and 1.
    rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\0": "Stata",
    rb"\$FL[23]@\(#\)|\$FL[23].{60}[\0\x02\x03]": "SPSS",
    rb".{456,480}SPSSPORT": "SPSS portable",
    rb"\0{12}\xc2\xea\x81\x60": "SAS",
    rb"HEADER RECORD\*{7}": "SAS transport",
    rb"RD[ABX][23]\r?\n": "R workspace",
    rb"X\n\0\0\0[\x02\x03]|A\r?\n[23]\r?\n\d{6}\r?\n": "R",
}
_REFUSED = {
    rb"%PDF-\d": "a PDF document",
    rb"\{\\rtf": "an RTF document",
    rb"SQLite format 3\0": "an SQLite database",
    rb".{8}DUCK.\0": "a DuckDB database",
    rb"\0\x01\0\0Standard (Jet|ACE)": "an Access or Epi Info database",
    rb"[\x03\x30\x83\x8b\xf5].[\x01-\x0c][\x01-\x1f]...\0": "a dBase table",
    rb"\d+ +1\b[^\n]*\n[#_ ]\w+ *( +\d+){7}": "an Epi Info or EpiData .rec file",
    rb"\x89HDF\r\n": "an HDF5 file",
    rb"MATLAB \d": "a MATLAB file",
    rb"\x93NUMPY": "a NumPy array",
    rb"\x80[\x02-\x05][\x95c\]}(]": "a Python pickle",
    rb"FEA1[\0-\x08]": "a Feather file of version 1",
    rb"ORC.{0,20}[\0-\x08]": "an ORC file",
    rb"Obj\x01": "an Avro file",
    rb"\0{12}\xc2\xea\x81\x63": "a SAS catalog",
    rb"\*\*COMPRESSED\*\* ": "a SAS CPORT file",
    rb"\x6c\x1b\x01": "a PLINK .bed file, which is for Exposures.from_plink (screen --plink)",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a|II\*\0|MM\0\*": "a picture",
    rb"7z\xbc\xaf": "a 7z archive",
    rb"Rar!\x1a": "a RAR archive",
    rb"\x28\xb5\x2f\xfd": "a Zstandard archive",
    rb".{257}ustar[\0 ]": "a tar archive",
}
_MARKUP = {
    rb"<\?xml.{0,400}office:spreadsheet": "an Excel 2003 XML sheet",
    rb"(?:<\?xml[^>]*>|<!--.*?-->|\s)*+<(!doctype html|html|head|meta|body|table|div|style)[\s>]": (
        "an HTML page, whatever its file extension"
    ),
    rb"MIME-Version:": "a web archive, whatever its file extension",
    rb"<\?xml": "an XML document",
}
_JSON = re.compile(rb'\s*(\[\s*[\[{\]]|\{\s*("[^"\n]*"\s*:|\}))')


def refusal(description: str) -> InputError:
    return InputError(f"it is {description}. {ADVICE}")


def format_of(start: bytes) -> str:
    """Returns the name of a supported format, or `"text"`, from a file's first bytes."""
    for signature, name in _READ.items():
        if re.match(signature, start, re.DOTALL):
            return name
    for signature, description in _REFUSED.items():
        if re.match(signature, start, re.DOTALL):
            raise refusal(description)
    return "text"


def text_format_of(start: bytes) -> str:
    """Returns `"JSON"` or `"text"`, from the first bytes of a decoded file."""
    sample = start[:4096]
    if 100 * len(_CONTROLS.findall(sample)) > len(sample):
        raise refusal("not a text file, and its format is not recognised")
    for signature, description in _MARKUP.items():
        if re.match(signature, sample.lstrip(), re.DOTALL | re.IGNORECASE):
            raise refusal(description)
    return "JSON" if _JSON.match(sample) else "text"
