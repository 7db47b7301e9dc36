"""Records that stand in two files, as they do where downloads overlap."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from pyomo_ev.arrays import Array
from pyomo_ev.ingest.records import Ledger
from pyomo_ev.steps import HOUR

REPEATED = "that an earlier file holds too"
_AGREEMENT = 0.95


def repeats(
    file: Array, time: Array, values: Sequence[Array], files: Sequence[str], ledger: Ledger
) -> Array:
    """Return a mask of the rows that repeat those of an earlier file.

    Two fleets' coarse records can be equal by chance. So a file repeats others only if, at the
    very times at which both have rows, nearly all of those are equal. Equal rows within one file
    are never repeats.
    """
    found = np.zeros(len(time), bool)
    if len(files) == 1:
        return found
    hour = (time - time.min()) // HOUR
    files_in_hour = np.bincount(pd.unique(hour * len(files) + file) // len(files))
    near = np.flatnonzero(files_in_hour[hour] > 1)
    content = pd.DataFrame({n: column[near] for n, column in enumerate([time, *values])})
    key = pd.util.hash_pandas_object(content, index=False)
    rows = pd.DataFrame({"file": file[near], "time": time[near], "key": key})
    rows["nth"] = rows.groupby(["file", "key"]).cumcount()
    rows["equal"] = rows.duplicated(["key", "nth"])

    counts = rows.groupby(["time", "file"])["equal"].agg(["size", "sum"])
    new = counts["size"] - counts["sum"]
    counts["comparable"] = np.minimum(counts["size"], new.groupby("time").cumsum() - new)
    for number, _, equal, comparable in counts.groupby("file").sum().itertuples():
        if equal >= _AGREEMENT * comparable:
            found[near[rows["equal"] & (rows["file"] == number)]] = True
        elif equal > comparable / 10:
            ledger.warn(
                f"{equal:,} of the rows of {files[number]} equal rows of an earlier file. They "
                "are kept, because other rows of the same times differ: check for an overlap"
            )
    return found
