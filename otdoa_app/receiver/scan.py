"""Every carrier of a capture, and its cells."""

from dataclasses import replace

from otdoa_app.formats.capture import Capture
from otdoa_app.receiver.cell_search.acquisition import (
    SEARCH_FRAMES,
    all_carriers,
    nearest_carrier,
    offsets_within,
)
from otdoa_app.receiver.cell_search.diagnosis import why_no_cell
from otdoa_app.receiver.frontend.baseband import in_memory
from otdoa_app.receiver.measure import measure_carrier
from otdoa_app.receiver.records import Reception
from otdoa_app.toa.names import DEFAULT_ESTIMATOR

#: A scan looks at this much of a longer capture: two periods of the MIB-NB.
_SCAN_S = 1.28


def scan_capture(
    capture: Capture, *, freq_hz: float | None = None, clipped_share: float = 0.0
) -> Reception:
    """The cells of all carriers, or of the one at `freq_hz`, strongest first.

    `clipped_share` is as for `measure_capture`.
    """
    capture = in_memory(capture.window(0, round(_SCAN_S * capture.sample_rate_hz)))
    carriers = all_carriers(capture) if freq_hz is None else [nearest_carrier(capture, freq_hz)]
    found = [
        measure_carrier(carrier, (), DEFAULT_ESTIMATOR, True, clipped_share)
        for carrier in carriers
        if carrier is not None
    ]
    heard = [reception for reception in found if reception.cells]
    if not heard:
        return found[0] if found else Reception(reason=why_no_cell(capture))
    cells = [cell for reception in heard for cell in reception.cells]
    return replace(
        max(heard, key=lambda reception: reception.cells[0].nrsrp_dbfs),
        cells=tuple(sorted(cells, key=lambda cell: -cell.nrsrp_dbfs)),
        warnings=tuple(dict.fromkeys(w for reception in heard for w in reception.warnings)),
    )


def carrier_offsets_hz(capture: Capture, reach_hz: float) -> list[float]:
    """The places of the carriers within `reach_hz` of the centre, lowest first.

    This is one step of a sweep. A cell is identified on each carrier, but nothing is measured, I
    and Q are taken as they are, and no cause is sought for an empty band.
    """
    return offsets_within(capture, reach_hz, SEARCH_FRAMES[-1])
