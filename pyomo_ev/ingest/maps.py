"""GeoJSON and shapefiles, as features in their own projection."""

import codecs
import gzip
import io
import json
import re
import struct
import warnings
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import shapefile

from pyomo_ev.errors import Fault, InputError, listing
from pyomo_ev.files import read_bytes, unicode_encoding
from pyomo_ev.ingest.tabular.delimited import members_of

shapefile.VERBOSE = False  # or it logs each ring that runs the wrong way, which is harmless

MAX_MAP_BYTES = 256 << 20

_SHAPEFILE = b"\x00\x00\x27\x0a"


@dataclass(frozen=True)
class Map:
    properties: list[dict[str, Any]]
    geometries: list[Any]  # as GeoJSON has them
    crs: str | None  # as declared


def read_map(file: str, encoding: str | None) -> Map:
    """The features in a file, by what it holds and whatever it is called."""
    content = read_bytes(file, MAX_MAP_BYTES)
    try:
        if content.startswith(b"PK\x03\x04"):
            return _archive(file, zipfile.ZipFile(io.BytesIO(content)), encoding)
        if content.startswith(b"\x1f\x8b"):
            content = _limited(file, gzip.GzipFile(fileobj=io.BytesIO(content)))
    except (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError) as error:
        raise InputError(Fault(f"cannot be unpacked: {error}", file=file)) from None
    path = Path(file)
    if not content.startswith(_SHAPEFILE) and path.suffix.lower() not in (".shp", ".dbf", ".prj"):
        return _geojson(file, content, encoding)

    def beside(suffix: str) -> bytes | None:
        found = filter(Path.exists, map(path.with_suffix, (suffix, suffix.upper())))
        return next((read_bytes(other, MAX_MAP_BYTES) for other in found), None)

    return _shapefile(file, beside, encoding)


def _limited(file: str, stream: Any) -> bytes:
    content: bytes = stream.read(MAX_MAP_BYTES + 1)
    if len(content) > MAX_MAP_BYTES:
        cause = f"unpacks to more than the limit of {MAX_MAP_BYTES >> 20} MiB"
        raise InputError(Fault(cause, file=file))
    return content


def _archive(file: str, archive: zipfile.ZipFile, encoding: str | None) -> Map:
    members = {name.lower(): name for name in members_of(archive)}
    maps = [name for name in members if name.endswith((".shp", ".geojson"))]
    maps = maps or [name for name in members if name.endswith(".json")]
    if len(maps) != 1:
        cause = f"must hold one shapefile or GeoJSON file, and holds {listing(members.values())}"
        raise InputError(Fault(cause, file=file))

    def beside(suffix: str) -> bytes | None:
        name = members.get(str(PurePosixPath(maps[0]).with_suffix(suffix)))
        return _limited(file, archive.open(name)) if name else None

    if maps[0].endswith(".shp"):
        return _shapefile(file, beside, encoding)
    return _geojson(file, _limited(file, archive.open(members[maps[0]])), encoding)


def _shapefile(file: str, beside: Callable[[str], bytes | None], encoding: str | None) -> Map:
    parts = {}
    for part in "shp", "dbf":
        if (content := beside(f".{part}")) is None:
            raise InputError(Fault(f"needs its .{part} file beside it", file=file))
        parts[part] = content
    declared = (beside(".cpg") or b"").decode("ascii", "ignore").strip().removeprefix("ANSI ")
    try:
        encoding = codecs.lookup(f"cp{declared}" if declared.isdigit() else declared).name
    except (LookupError, ValueError):
        encoding = encoding or "utf-8"
    try:
        if len(parts["shp"]) < 2 * int.from_bytes(parts["shp"][24:28]):
            raise ValueError("the .shp file is shorter than it says")
        with warnings.catch_warnings(action="ignore"):
            reader = shapefile.Reader(
                **{part: io.BytesIO(content) for part, content in parts.items()},
                encoding=encoding,
                encodingErrors="backslashreplace",
            )
            shapes, records = reader.shapes(), reader.iterRecords(deleted_as_None=True)
            rows = [row for row in zip(shapes, records, strict=True) if row[1] is not None]
            geometries = [shape.__geo_interface__ if shape.points else None for shape, _ in rows]
    except (shapefile.ShapefileException, struct.error, ValueError, LookupError) as error:
        raise InputError(Fault(f"is damaged or cut short ({error})", file=file)) from None
    crs = (beside(".prj") or b"").decode("utf-8-sig", "replace").strip()
    return Map([record.as_dict() for _, record in rows], geometries, crs or None)


def _geojson(file: str, content: bytes, encoding: str | None) -> Map:
    try:
        text = content.decode(unicode_encoding(content))
    except UnicodeDecodeError:
        # Bytes of an unknown code page are kept as escapes, which matter only in an id.
        text = content.decode(encoding or "utf-8", "surrogateescape" if not encoding else "replace")
        text = re.sub("[\udc80-\udcff]", lambda m: f"\\\\x{ord(m[0]) - 0xDC00:02x}", text)
    if not text.strip():
        raise InputError(Fault("is empty", file=file))
    try:
        document = json.loads(text, strict=False)
    except (ValueError, RecursionError) as error:
        cause = f"is neither a shapefile nor valid GeoJSON: {getattr(error, 'msg', error)}"
        raise InputError(Fault(cause, file=file, line=getattr(error, "lineno", None))) from None
    kind = document.get("type") if isinstance(document, dict) else None
    features = [document] if kind == "Feature" else kind and document.get("features")
    if not isinstance(features, list) or not all(isinstance(f, dict) for f in features):
        cause = "is TopoJSON: convert it to GeoJSON" if kind == "Topology" else ""
        raise InputError(Fault(cause or "is not a GeoJSON FeatureCollection", file=file))
    properties: list[dict[str, Any]] = [
        f["properties"] if isinstance(f.get("properties"), dict) else {} for f in features
    ]
    for feature, own in zip(features, properties, strict=True):
        if "id" in feature:
            own.setdefault("feature_id", feature["id"])
    return Map(properties, [feature.get("geometry") for feature in features], _crs(document))


def _crs(document: dict[str, Any]) -> str | None:
    """The projection that GeoJSON of before 2016 may declare."""
    match document.get("crs"):
        case {"properties": {"name": name}} | {"properties": {"code": name}} | str(name):
            return str(name)
    return None
