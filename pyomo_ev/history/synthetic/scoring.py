"""What was found in the town's records, against the truth."""

import numpy as np
import pandas as pd

from pyomo_ev.files import PathLike
from pyomo_ev.history.records import FleetLog
from pyomo_ev.history.zones import Zones

TOLERANCE = 300  # seconds


def precision_and_recall(log: FleetLog, zones: Zones, truth: PathLike) -> tuple[float, float]:
    """A charge is found if one of the same car ends in the same zone at nearly the same time.

    Each charge that is found can answer for only one true charge.
    """
    true = pd.read_csv(truth, dtype={"vehicle_id": str}, parse_dates=["end"])
    true["time"] = true["end"].to_numpy("datetime64[s]").astype(np.int64)
    true["zone"] = zones.locate(true["longitude"].to_numpy(), true["latitude"].to_numpy())
    found = pd.DataFrame(
        {
            "time": log.charged_at,
            "vehicle_id": np.array(log.vehicles)[log.charged_by],
            "zone": log.charged_in.astype(np.int32),
        }
    )
    pairs = pd.merge_asof(
        true.sort_values("time"),
        found.reset_index(),
        on="time",
        by=["vehicle_id", "zone"],
        direction="nearest",
        tolerance=TOLERANCE,
    )
    matched = pairs["index"].nunique()
    return matched / len(found), matched / len(true)
