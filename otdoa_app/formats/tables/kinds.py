"""The two kinds of table, and the columns that each needs and uses."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Kind:
    #: What messages call it.
    noun: str
    #: A header needs one role from each group. Messages name a group by its first role.
    required: tuple[tuple[str, ...], ...]
    roles: frozenset[str]
    #: An unreadable value in these roles is taken as blank, and its row is kept.
    dispensable: frozenset[str]
    #: The smallest header that would do.
    example: str


PLACE_ROLES = (
    *("lat", "lon", "lat_lon", "lat_minutes", "lat_seconds", "lon_minutes", "lon_seconds"),
    *("hemisphere", "crs", "zone"),
)
IDENTITY_ROLES = ("plmn", "mcc", "mnc", "enb", "cell_id")
NPRS_ROLES = (
    *("nprs_id", "nprs_type", "nprs_sequence_info", "nprs_bitmap", "nprs_period_ms"),
    *("nprs_start_eighths", "nprs_length_ms", "nprs_muting_a", "nprs_muting_b"),
)
LEVEL_ROLES = ("nrsrp_dbm", "nrsrp_dbfs")
_SHARED = frozenset(("pci", "earfcn", "system", "band", *PLACE_ROLES, *IDENTITY_ROLES))

CELL_LIST = Kind(
    "cell list",
    (("pci", "cell_id", "enb"), ("lat", "lat_lon"), ("lon", "lat_lon")),
    _SHARED.union(
        ("height_m", "name", "azimuth_deg", "sigma_m", "offset_ns", "offset_sigma_ns"),
        ("offset_time", "drift_ppb", "drift_sigma_ppb", *NPRS_ROLES),
    ),
    frozenset(("azimuth_deg", "earfcn")),
    "pci,lat,lon",
)
OBSERVATIONS = Kind(
    "observation table",
    (("pci",), ("toa_s", *LEVEL_ROLES), ("epoch", "capture", "time_utc", "lat")),
    _SHARED.union(
        ("epoch", "capture", "window_start_s", "duration_s", "time_utc", "date", "carrier"),
        ("freq_hz", "toa_s", "sigma_s", *LEVEL_ROLES, "gain_db", "sinr_db", "delay_spread_ns"),
        ("sfn", "accuracy_m", "plmns"),
    ),
    frozenset(("sigma_s", "sinr_db", "delay_spread_ns", "sfn", "duration_s", "accuracy_m")),
    "epoch,pci,toa_s,nrsrp_dbm",
)
