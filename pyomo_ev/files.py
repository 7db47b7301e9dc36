"""Files as people save them, and outputs that are written whole or not at all."""

import codecs
import csv
import io
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pyomo_ev.errors import Fault, InputError

PathLike = str | os.PathLike[str]

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_SIGNED_NUMBER = re.compile(r"[+-][0-9]+(\.[0-9]+)?")


def unicode_encoding(head: bytes) -> str:
    """The Unicode encoding that a file's first bytes point to."""
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return encoding
    sample = head[:400]
    if sample[1::2].count(0) > len(sample) // 4:
        return "utf-16-le"
    if sample[0::2].count(0) > len(sample) // 4:
        return "utf-16-be"
    return "utf-8"


def read_bytes(path: PathLike, most: int) -> bytes:
    """A file's content, refused if it is longer than `most` bytes."""
    try:
        with open(path, "rb") as stream:
            too_long = os.fstat(stream.fileno()).st_size > most
            content = bytearray()
            # A pipe does not tell its size.
            while not too_long and (chunk := stream.read(1 << 22)):
                content += chunk
                too_long = len(content) > most
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(Fault(f"cannot be read: {cause.lower()}", file=str(path))) from None
    if too_long:
        raise InputError(Fault(f"is larger than the limit of {most >> 20} MiB", file=str(path)))
    return bytes(content)


def read_json(path: PathLike, kind: str, newest_version: int) -> dict[str, Any]:
    """One of our own JSON documents, checked for its kind and version."""
    try:
        document = json.loads(read_bytes(path, 1 << 30))
    except json.JSONDecodeError as error:
        cause = f"is not valid JSON: {error.msg.lower()}"
        raise InputError(Fault(cause, file=str(path), line=error.lineno)) from None
    except UnicodeDecodeError:
        raise InputError(Fault("is not Unicode: save it as UTF-8", file=str(path))) from None
    if not isinstance(document, dict) or document.get("format") != kind:
        raise InputError(Fault(f"is not a {kind}", file=str(path)))
    version = document.get("format_version")
    if not isinstance(version, int | float) or not version >= 1 or version % 1:
        cause = f"must be a whole number, not {json.dumps(version)}"
        raise InputError(Fault(cause, "format_version", str(path)))
    if version > newest_version:
        cause = f"is {version}, and this release reads up to {newest_version}: upgrade pyomo-ev"
        raise InputError(Fault(cause, "format_version", str(path)))
    return document


def protect_inputs(outputs: Iterable[PathLike], inputs: Iterable[PathLike]) -> None:
    """Refuse outputs that would replace an input."""
    existing = [path for path in inputs if os.path.exists(path)]
    for output in outputs:
        if os.path.exists(output) and any(os.path.samefile(output, path) for path in existing):
            raise InputError(Fault("is also an input: choose another output", file=str(output)))


def check_folder(folder: Path) -> None:
    """Refuse, before long work, a folder that its results could not be written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.exists(path))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK):
        trouble = "is read-only" if nearest.is_dir() else "is a file, not a folder"
        raise InputError(Fault(f"cannot be written: {nearest} {trouble}", file=str(folder)))


@contextmanager
def staged(path: PathLike) -> Iterator[Path]:
    """A scratch path beside `path`, which takes its place only if the block succeeds."""
    target = Path(path).resolve()
    scratch = target.parent / f".{os.getpid()}.partial.{target.name}"
    try:
        if target.exists() and not target.is_file():
            raise InputError(Fault("cannot be written: it is not a regular file", file=str(path)))
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            yield scratch
            with open(scratch, "rb+") as stream:
                os.fsync(stream.fileno())
            os.replace(scratch, target)
        finally:
            scratch.unlink(missing_ok=True)
    except OSError as error:
        cause = "a file stands where its folder should be"
        if not isinstance(error, FileExistsError | NotADirectoryError):
            cause = (error.strerror or str(error)).lower()
        raise InputError(Fault(f"cannot be written: {cause}", file=str(path))) from None


def write_files(contents: Mapping[Path, str | bytes], inputs: Iterable[PathLike] = ()) -> None:
    """Write several files. None replaces an earlier one until all are on disk."""
    protect_inputs(contents, inputs)
    with ExitStack() as stack:
        for path, content in contents.items():
            scratch = stack.enter_context(staged(path))
            scratch.write_bytes(content.encode() if isinstance(content, str) else content)


def json_text(document: object) -> str:
    """Strict JSON: a number that is not finite becomes null."""
    plain = json.loads(json.dumps(document), parse_constant=lambda _: None)
    return json.dumps(plain, indent=1) + "\n"


def csv_text(rows: Iterable[Mapping[str, object]], columns: Sequence[str]) -> str:
    """CSV in which no text can be taken for a spreadsheet formula."""
    stream = io.StringIO()
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)
    text = stream.getvalue()
    # Without the mark, spreadsheets on Windows read UTF-8 in the local code page.
    return text if text.isascii() else "\ufeff" + text


def _inert(cell: object) -> object:
    if isinstance(cell, str) and _FORMULA.match(cell) and not _SIGNED_NUMBER.fullmatch(cell):
        return "'" + cell
    return cell
