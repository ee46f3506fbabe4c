"""Workbooks and MATLAB files, read by the worker process."""

import io
import json
import os
import re
import subprocess
import sys
import zipfile
from typing import Any

import numpy as np

from koopcore.data.remarks import listed, quoted
from koopcore.errors import InputError
from koopcore.io.formats import sandbox
from koopcore.io.formats.content import members, plain_characters, refusing_damage
from koopcore.io.limits import Limits

_XML_PER_BYTE = 3  # a sheet's XML against the same table as text
_PATIENCE = 600  # seconds


def sheet_text(content: bytes, sheet: object, limits: Limits) -> tuple[bytes, str, list[str]]:
    """A sheet as separated text, its name, and the names of all sheets."""
    _refuse_huge(content, limits)
    wanted = sheet if sheet is None or isinstance(sheet, int) else str(sheet)[:200]
    facts, text = _run("workbook", content, limits, sheet=wanted)
    if facts["sheet"] is None:
        raise InputError(
            f"There is no sheet {quoted(sheet)}. Choose from: {listed(facts['sheets'], 12)}."
        )
    limits.check_size(len(text) // _XML_PER_BYTE, "Expanded, the workbook is")
    if not text.strip(b"\n" + sandbox.CELL_SEPARATOR.encode()):
        raise InputError(f"The sheet {quoted(facts['sheet'])} is empty. Choose one with data.")
    return plain_characters(text), facts["sheet"], facts["sheets"]


def matlab_arrays(content: bytes, limits: Limits) -> dict[str, np.ndarray]:
    """The numeric variables, and those inside structures and cells."""
    if content.startswith(b"MATLAB 7.3"):
        raise InputError("MATLAB 7.3 files cannot be read. Save it again with save(..., '-v7').")
    facts, packed = _run("MATLAB file", content, limits)
    stream = io.BytesIO(packed)
    return {name: np.load(stream, allow_pickle=False) for name in facts["names"]}


def _refuse_huge(content: bytes, limits: Limits) -> None:
    """From the archive's index and the start of a lone sheet, without expanding either."""
    sizes = members(content)
    limits.check_size(sum(sizes.values()) // _XML_PER_BYTE, "Expanded, the workbook is")
    if "content.xml" in sizes:
        limits.check_values(_repeated_cells(_start_of(content, "content.xml", 2**18)) // 2)
    sheets = [name for name in sizes if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    if len(sheets) != 1 or sizes[sheets[0]] < limits.values:
        return
    head = _start_of(content, sheets[0], 4096)
    if corner := re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', head):
        columns = sum((letter - 64) * 26**place for place, letter in enumerate(corner[1][::-1]))
        # Formatting can stretch the declared range, but every real cell takes up some bytes.
        limits.check_values(min(int(corner[2]) * (columns - 1), sizes[sheets[0]] // 15))


def _start_of(content: bytes, member: str, size: int) -> bytes:
    with refusing_damage("workbook"), zipfile.ZipFile(io.BytesIO(content)) as archive:
        return archive.open(member).read(size)


def _repeated_cells(xml: bytes) -> int:
    """The filled cells of an OpenDocument sheet, where one row or cell may stand for millions."""

    def repeats(tag: bytes) -> int:
        match = re.search(rb'-repeated="(\d{1,18})"', tag.partition(b">")[0])
        return int(match[1]) if match else 1

    total = 0
    for row in xml.split(b"<table:table-row")[1:]:
        filled = [cell for cell in row.split(b"<table:table-cell")[1:] if b"value-type" in cell]
        total += repeats(row) * sum(map(repeats, filled))
    return total


def _run(kind: str, content: bytes, limits: Limits, **more: Any) -> tuple[dict[str, Any], bytes]:
    memory = 2**30 + 100 * limits.values
    request = json.dumps({"kind": kind, "values": limits.values, "memory": memory, **more})
    with refusing_damage(kind):
        done = subprocess.run(
            [sys.executable, "-P", sandbox.__file__, request],
            input=content,
            capture_output=True,
            timeout=_PATIENCE,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "RUST_BACKTRACE": "0"},
        )
        line, _, result = done.stdout.partition(b"\n")
        if re.search(rb'"too_large"', line[:20]) or re.search(
            rb"memory alloc|Cell limit", done.stderr
        ):
            limits.check_values(limits.values + 1)
        done.check_returncode()
        return json.loads(line), result
