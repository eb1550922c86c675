"""A fix for each capture as it is recorded, which draws on those before it."""

from collections import deque

from otdoa_app.pipeline.batch import locate_files
from otdoa_app.pipeline.journey import solve_journey
from otdoa_app.pipeline.listening import listen
from otdoa_app.pipeline.options import Options
from otdoa_app.pipeline.results import LocateResult
from otdoa_app.pipeline.single import Received
from otdoa_app.positioning.survey.store import read_radio_map

#: The journey is solved again over this many captures, which bounds the time of a fix to about a
#: second. At 2 s apart they cover a kilometre of a drive, enough to learn the sites' offsets.
_REMEMBERED = 60


class LiveLocator:
    """Raises OtdoaError for a bad survey. Call it with each new capture's path."""

    def __init__(self, options: Options) -> None:
        self._options = options
        self._radio_map = None if options.survey is None else read_radio_map(options.survey)
        self._latest: deque[Received] = deque(maxlen=_REMEMBERED)

    def __call__(self, path: str) -> LocateResult:
        if self._radio_map is None and not self._options.track:
            return next(locate_files([path], self._options))
        self._latest += listen([path], self._options, None, need_list=self._radio_map is None)
        return solve_journey(self._latest, self._options, self._radio_map)[-1]
