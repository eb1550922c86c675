"""An observation table's epochs, as if the receiver had just heard them."""

import math

from otdoa_app.formats.epoch import Arrival, LoggedEpoch, Observation
from otdoa_app.formats.observations.reader import read_observations
from otdoa_app.pipeline.lists import file_source
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.single import Received
from otdoa_app.receiver.records import HeardCell, Reception
from otdoa_app.toa.records import Correlation

_NO_CORRELATION = Correlation(0.0, 0.0, ())


def table_epochs(path: str, options: Options) -> list[Received]:
    """Raises OtdoaError for a bad table. Its warnings go with its first epoch."""
    table = read_observations(path, options.lists, gnss=options.read.gnss)
    source = file_source(path, options)
    return [
        Received(
            capture=path,
            status="ok",
            warnings=() if number else table.warnings,
            time_utc=logged.epoch.time_utc,
            reference=logged.position,
            epoch=logged.label,
            in_dbm=table.in_dbm,
            reception=_reception(logged),
            source=source,
            logged=logged.epoch,
        )
        for number, logged in enumerate(table.epochs)
    ]


def _reception(logged: LoggedEpoch) -> Reception:
    observations = logged.epoch.observations
    cells = [_cell(arrival, one) for one in observations for arrival in one.arrivals]
    cells.sort(key=lambda cell: math.inf if math.isnan(cell.nrsrp_dbfs) else -cell.nrsrp_dbfs)
    return Reception(tuple(cells))


def _cell(arrival: Arrival, observation: Observation) -> HeardCell:
    return HeardCell(
        pci=arrival.pci,
        offset_hz=math.nan,
        toa_s=arrival.toa_s,
        sigma_s=arrival.sigma_s,
        signal="nrs",
        sfn=arrival.sfn,
        mib=None,
        nrsrp_dbfs=math.nan if arrival.level_db is None else arrival.level_db,
        nrsrq_db=math.nan,
        sinr_db=math.nan if arrival.sinr_db is None else arrival.sinr_db,
        taps=(),
        correlation=_NO_CORRELATION,
        papr=math.nan,
        delay_spread_s=arrival.delay_spread_s,
        carrier=observation.carrier,
        enb=arrival.enb,
    )
