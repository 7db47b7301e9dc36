"""Delimited text as people save it, rewritten in one plain form.

The plain form is UTF-8 with no quotes, no header and one row a line, so that DuckDB has nothing
to guess and a row's line in the user's file can be found again.
"""

import bz2
import codecs
import csv
import gzip
import io
import lzma
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain, product
from pathlib import Path
from typing import IO, Any

from pyomo_ev.errors import Fault, InputError, listing
from pyomo_ev.files import unicode_encoding
from pyomo_ev.ingest.layouts import folded
from pyomo_ev.ingest.publishers import Publisher

SEPARATOR = "\x1f"
UNDECODED = re.compile(r"\\x[89a-f][0-9a-f]")  # how a byte of an unknown code page is kept
MAX_LINE = 1 << 20
HEADER_WITHIN = 50  # lines

_BLOCK = 1 << 22
_DELIMITERS = ",;\t|"
_CODE_PAGES = "gb18030", "cp1252", "cp1251", "cp932", "cp949", "cp950", "cp1250"
_EMPTY_ROW = re.compile(f"\n[ \t{SEPARATOR}]+(?=\n)")
_NOT_TEXT = {
    b"\x28\xb5\x2f\xfd": "is compressed with zstd: unpack it, or use gzip",
    b"7z\xbc\xaf": "is a 7-Zip archive: unpack it",
    b"\xd0\xcf\x11\xe0": "is a spreadsheet inside an archive or a pipe: give the file itself",
    b"PAR1": "is Parquet inside an archive or a pipe: give the Parquet file itself",
}


@dataclass(frozen=True)
class PlainText:
    path: Path
    header: tuple[str, ...]
    delimiter: str
    first_line: int  # the line of the user's file with which `path` begins
    publisher: Publisher | None = None  # who gave the header, where the file has none

    def line_of(self, column: int, value: str, skip: int = 0) -> int | None:
        """Return the line of the first cell that holds `value`, after `skip` others that do."""
        with open(self.path, encoding="utf-8", newline="\n") as lines:
            for number, line in enumerate(lines, self.first_line):
                cells = line.split(SEPARATOR)
                cell = cells[column].strip() if column < len(cells) else ""
                if cell == value and line != "\n" and (skip := skip - 1) < 0:
                    return number
        return None


def rewrite(
    file: str,
    target: Path,
    names: Collection[str],
    words: Collection[str],
    encoding: str | None,
    numbered: bool,
    publishers: Sequence[Publisher] = (),
    content: bytes | None = None,
) -> PlainText:
    """Copy `file`, or the `content` that was made of it, to `target` in the plain form.

    The header is the row that holds most of the `names`. A file has none if its rows are those of
    one of the `publishers`, or if no row holds any name and columns are `numbered`. Finding `names`
    or `words` tells the code page.
    """
    try:
        with ExitStack() as stack:
            raw = _unpacked(file, stack) if content is None else io.BytesIO(content)
            binary = io.BufferedReader(raw, MAX_LINE)
            head = binary.peek(MAX_LINE)
            for mark, cause in _NOT_TEXT.items():
                if head.startswith(mark):
                    raise InputError(Fault(cause, file=file))
            encoding = _encoding(head, {*names, *map(folded, words)}, encoding)
            text = io.TextIOWrapper(binary, encoding, errors="backslashreplace")
            top = [line for _ in range(HEADER_WITHIN) if (line := text.readline(MAX_LINE))]
            skipped, delimiter, header = find_header(file, top, names, numbered)
            publisher = None
            named = sum(column_name(cell) in names for cell in header) > 1
            if not (named or numbered) and (found := _published(top, publishers)):
                skipped, delimiter, publisher = found
                header = (*publisher.cells, *["vehicle"] * publisher.car_in_file_name)
            blocks = _plain_blocks(file, top[skipped:], text, delimiter, len(header), skipped + 1)
            _write(target, blocks, file)
            return PlainText(target, header, delimiter, skipped + 1, publisher)
    except EOFError:
        raise InputError(Fault("is cut short", file=file)) from None
    except (OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, UnicodeError) as error:
        cause = (getattr(error, "strerror", None) or str(error)).lower()
        raise InputError(Fault(f"cannot be read: {cause}", file=file)) from None


def _unpacked(file: str, stack: ExitStack) -> Any:
    """Return a stream of the file's bytes, by what it holds and whatever it is called."""
    stream = stack.enter_context(open(file, "rb"))  # noqa: SIM115
    magic = stream.peek(6)
    if magic.startswith(b"\x1f\x8b"):
        return gzip.open(stream)
    if re.match(rb"BZh\d", magic):
        return bz2.open(stream)
    if magic.startswith(b"\xfd7zXZ"):
        return lzma.open(stream)
    if not magic.startswith(b"PK\x03\x04"):
        return stream
    archive = zipfile.ZipFile(stream)
    members = members_of(archive)
    if {"[Content_Types].xml", "mimetype"} & set(members):
        raise InputError(Fault("is a spreadsheet in a pipe: give the file itself", file=file))
    if len(members) != 1:
        raise InputError(Fault(f"must hold one table, and holds {listing(members)}", file=file))
    try:
        return archive.open(members[0])
    except RuntimeError:
        raise InputError(Fault("is encrypted or oddly packed: unpack it", file=file)) from None


def members_of(archive: zipfile.ZipFile) -> list[str]:
    """Return the files in an archive, without those that macOS adds."""
    return [name for name in archive.namelist() if not re.search(r"/$|(^|/)\.[_D]", name)]


def _encoding(head: bytes, known: set[str], given: str | None) -> str:
    """Return a Unicode encoding, unless a code page is given or makes known words of the bytes."""
    marked = unicode_encoding(head)
    if marked != "utf-8" or head.isascii():
        return marked if marked != "utf-8" else given or marked
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
        return "utf-8"  # whatever is given, which may be meant for another file
    except UnicodeDecodeError:
        if given:
            return given

    def recognised(encoding: str) -> int:
        cells = set(re.split(r"[,;\t|\r\n]", head.decode(encoding, "replace")))
        words = {folded(cell) for cell in cells if "\ufffd" not in cell and not cell.isascii()}
        return sum(not word.isascii() for word in words & known)

    return max(("utf-8", *_CODE_PAGES), key=recognised)


def _published(
    top: list[str], publishers: Sequence[Publisher]
) -> tuple[int, str, Publisher] | None:
    """Return the lines before the data, the delimiter and the publisher that the rows fit."""
    for delimiter, publisher in product(_DELIMITERS + " ", publishers):
        lines = (line.strip().removesuffix(delimiter) for line in top)
        rows = [
            next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) for line in lines
        ]
        if any(map(publisher.fits, rows)):
            first = next(n for n, row in enumerate(rows) if len(row) == len(publisher.cells))
            # A first row with no digit is a header of unknown names, which may mean other things.
            return (first, delimiter, publisher) if re.search(r"\d", top[first]) else None
    return None


def find_header(
    file: str, top: list[str], names: Collection[str], numbered: bool
) -> tuple[int, str, tuple[str, ...]]:
    """Return how many lines come before the data, the delimiter, and the columns' names."""
    try:
        rows = [
            (
                number,
                delimiter,
                next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)),
            )
            for number, line in enumerate(top)
            for delimiter in _DELIMITERS + " " * (numbered and not re.search("[,;\t|]", line))
            if folded(line)
        ]
    except csv.Error:
        raise InputError(Fault("is not a table in CSV or Parquet", file=file)) from None
    if not rows:
        raise InputError(Fault("is empty", file=file))

    def known(cells: list[str]) -> int:
        return len({name for cell in cells if (name := column_name(cell)) in names})

    number, delimiter, cells = max(rows, key=lambda row: known(row[2]))
    if known(cells) < 2:
        number, delimiter, cells = max(rows, key=lambda row: len(row[2]))
        if numbered:
            return number, delimiter, tuple(str(n + 1) for n in range(len(cells)))
    if re.search(r"[\x01-\x08]", top[number]) or top[number].lstrip().startswith(("{", "[{", "<!")):
        raise InputError(Fault("is not a table in CSV or Parquet", file=file))
    return number + 1, delimiter, tuple(cell.strip() for cell in cells)


def column_name(cell: str) -> str:
    """Return a header's cell as layouts name it, without a unit such as (deg)."""
    return folded(re.sub(r"(?i)[(\[](deg\w*|°|wgs ?84|local( time)?)[)\]]\s*$", "", cell))


def _plain_blocks(
    file: str, top: list[str], text: IO[str], delimiter: str, width: int, line: int
) -> Iterator[str]:
    block = "".join(top) + text.read(_BLOCK)
    while block:
        rest = text.readline(MAX_LINE)
        if len(rest) == MAX_LINE:
            raise InputError(Fault(f"has a line of over {MAX_LINE:,} characters", file=file))
        block = (block + rest).replace("\0", "").replace("\ufeff", "").replace(SEPARATOR, " ")
        complete = block.endswith("\n")
        if delimiter == " " and ("  " in block or "\n " in "\n" + block):
            block = re.sub(r"(?m)(?:^|(?<= )) +", "", block)
        if '"' in block:
            block = "".join(_unquoted(file, block, text, delimiter, width, line))
        else:
            block = block.replace(delimiter, SEPARATOR) + ("" if complete else "\n")
        if not complete:
            block = _last_row_marked_if_cut(block, width)
        line += block.count("\n")
        yield _EMPTY_ROW.sub("\n", "\n" + unicodedata.normalize("NFKC", block))[1:]
        block = text.read(_BLOCK)


def _unquoted(
    file: str, block: str, text: IO[str], delimiter: str, width: int, line: int
) -> Iterator[str]:
    """Yield the block's rows. The last may run on into `text`, inside its quotes."""
    lines = io.StringIO(block).readlines()
    reader = csv.reader(chain(lines, text), delimiter=delimiter, skipinitialspace=True)
    done = 0
    try:
        while done < len(lines):
            row = SEPARATOR.join(next(reader))
            # A cell with a line break and a row's worth of delimiters has swallowed other rows.
            if "\n" in row and row.count(delimiter) >= max(width - 1, 2):
                raise csv.Error
            yield row.replace("\n", " ") + "\n" * (reader.line_num - done)
            done = reader.line_num
    except csv.Error:
        raise InputError(Fault("a quote is never closed", file=file, line=line + done)) from None


def _last_row_marked_if_cut(block: str, width: int) -> str:
    """Mark a last row with no line end and too few cells, as it may end in half a number."""
    *_, previous, last = "", *block[:-1].rsplit("\n", 2)
    if folded(last) and last.count(SEPARATOR) < min(previous.count(SEPARATOR), width - 1):
        return block[:-1] + SEPARATOR * (width - last.count(SEPARATOR)) + "cut\n"
    return block


def _write(target: Path, blocks: Iterator[str], file: str) -> None:
    with open(target, "wb", buffering=0) as stream:
        for block in blocks:
            data = memoryview(block.encode(errors="backslashreplace"))
            try:
                while data:
                    data = data[stream.write(data) :]
            except OSError as error:
                raise no_scratch_space(error, file) from None


def no_scratch_space(error: OSError, file: str) -> InputError:
    cause = f"its working copy cannot be written: {(error.strerror or str(error)).lower()}"
    return InputError(Fault(f"{cause}; set TMPDIR to a folder with room", file=file))
