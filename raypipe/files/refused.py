"""Formats that seismologists hold and raypipe does not read, so that an error can name them."""

import re

from raypipe.files.inputs import Input
from raypipe.files.text import first_bytes, head_text
from raypipe.files.xml import root_name

_CSS = "a table of a CSS 3.0 database; export QuakeML or StationXML from it"
_BINARY = {
    rb"\d{6}[DRQM][ \0]|MS\x03": "miniSEED, which holds waveforms",
    rb"\d{6}V[ *]": "a SEED volume; convert it to StationXML",
    rb"\xd0\xcf\x11\xe0": "an old Excel workbook; save it as xlsx or CSV",
    rb"SQLite format": "an SQLite database; export a table from it",
    rb"BZh\d1AY|\xfd7zXZ|\x28\xb5\x2f\xfd": "compressed with bzip2, xz or zstd; unpack it, or use gzip",
    rb"%PDF": "a PDF",
    rb"MATLAB 5|MATLAB 7": "a MATLAB file; save it as netCDF or a table",
}
_TEXT = {
    r'\A\s*(\{\s*"|\[\s*[{\[]|\{\s*\}|\[\s*\])': "JSON; save it as CSV, or pass a DataFrame of it",
    # Its tables are known by their times since 1970, which have five decimals, or by their Julian dates.
    r"\A(\S.{5} |.{9} .{9} .{9} |\S.{5} .{8} )[ \d-]{2,4}\d{9}\.\d{3,5} ": _CSS,
    r"\A\S.{5} (.{8} )?[ \d]{4}\d{4} ([ \d]{8}|      -1) ": _CSS,
    r"\A[ \d]{7}\d [ \d]{7}\d \S.{5} \S.{7} [ \d.-]{4,5} ": _CSS,
    r"^# \S+ travel-time table for |\APup +\d+ +0\.0 ": "one table of the ISC's locator; give its folder as a model",
    r"^# generic variogram model": "a variogram; give it to a relocation as `variogram`",
    r"\A# Model constants for ": "a file of the ISC locator's settings",
    r'\bdata_format="?(native|xdr|ascii)_[a-z]+|^\s*in="?[^\s"]{1,500}\.rsf@': (
        "Madagascar's RSF; save its array as .npy or SEG-Y"
    ),
    r"\A ?1 [-\d. ]{1,200}\.\d+ *\n ?[01] [-\d. ]{1,200}\.\d+ *\n {3,}-?[01]( +-?[01])* *\n": (
        "rayinvr's v.in; give its layers as blocks, or sample it on a grid"
    ),
    r"\A.*\n(.{3}([ \d]{4}\.\d\d){1,15} *\n){2,4}.{3}([ \d]{5}\.\d{4}[ \d]{5}){2} *\n": (
        "Hypoinverse's travel-time table; write its depths and velocities as a table, with `interpolation: linear`"
    ),
    r"^CENTROID: ": "Global CMT's NDK, which holds no picks",
    r"^ ?PDE.*\nevent name:": "a CMTSOLUTION, which holds no picks",
    r"\A(hypoDD_2\s*\n)?\* *RELOC\.INP": "hypoDD's control file; write its layers as a table of depth_km, vp and vp/vs",
    r"\A *\d+( +-?\d+\.\d+){2} +[A-Z]\w* +(-?\d+\.\d+ +){8}": "hypoDD's take-off angles and times, which hold no picks",
    r"\A# +\d+ +\d+( +-?[\d.]+)? *\n\w+ +-?\d": "hypoDD's differential times; give them as `differential`",
    r"\A *\d+ +[A-Z]EQ.{2} *\d+\.\d +\d+\.\d +\d{4} ": "the EHB's older .res; ISC-EHB's layout is read",
}


def refuse_known(source: Input, what: str) -> None:
    """Raise if a file is in one of these formats, or is XML, which the caller has not recognised."""
    if source.content is not None:
        return
    start = first_bytes(source.path, 16)
    name = next((name for mark, name in _BINARY.items() if re.match(mark, start)), None)
    if name is None and not start.startswith((b"PAR1", b"PK\x03\x04")):
        head = head_text(source.path, source.options.encoding)
        name = next((name for mark, name in _TEXT.items() if re.search(mark, head[:20_000], re.MULTILINE)), None)
        if name is None and (root := root_name(head)):
            name = "a web page" if root.lower() == "html" else f"XML with the root <{root:.40}>"
    if name:
        raise source.error(f"cannot be read as {what}: it is {name}")
