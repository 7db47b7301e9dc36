"""DuckDB, kept offline, within a memory limit, and out of the user's folders."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import duckdb

Connection = duckdb.DuckDBPyConnection


def silenced(connection: Connection) -> Connection:
    """Without the progress bar that goes to standard output. Each cursor has its own."""
    return connection.execute("SET enable_progress_bar = false")


@contextmanager
def workspace() -> Iterator[tuple[Connection, Path]]:
    """A connection, and a scratch folder that goes with it."""
    with TemporaryDirectory(prefix="pyomo-ev-") as scratch:
        settings: dict[str, str | bool | int | float | list[str]] = {
            "autoinstall_known_extensions": False,
            "autoload_known_extensions": False,
            "enable_external_file_cache": False,  # each file is read once
            "memory_limit": "1GB",
            "temp_directory": str(Path(scratch, "spill")),
        }
        with silenced(duckdb.connect(config=settings)) as connection:
            try:
                yield connection, Path(scratch)
            except RuntimeError as error:
                if "interrupted" in str(error):  # which is how DuckDB passes on Ctrl-C
                    raise KeyboardInterrupt from None
                raise
