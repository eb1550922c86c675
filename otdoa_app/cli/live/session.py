"""One run of `capture`: opens the radio and gpsd, records, and releases them whatever happens."""

import math
import signal
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path

from otdoa_app.cli import console
from otdoa_app.cli.live.feedback import Feedback
from otdoa_app.errors import OtdoaError
from otdoa_app.formats.capture import Position
from otdoa_app.formats.cell_lists.cells import cells_to_csv, read_cells
from otdoa_app.pipeline.lists import FOLDER_LIST
from otdoa_app.pipeline.options import Options
from otdoa_app.radio.assembly import Recording
from otdoa_app.radio.devices import open_radio, simulated_freq_hz
from otdoa_app.radio.follower import SHORT_RUN, Follower
from otdoa_app.radio.gpsd import Gpsd
from otdoa_app.radio.protocol import Request, Tuning
from otdoa_app.radio.recorder import Plan, Recorder
from otdoa_app.radio.store import Saved, Store, prepare_folder
from otdoa_app.report.text import counted

#: A signal that comes this long after the first ends the program at once, hung driver or not.
_INSIST_S = 2.0
_STOP_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP")


@dataclass(frozen=True, kw_only=True)
class Session:
    """The options of `capture`, checked and parsed."""

    device: str
    #: One for each carrier.
    requests: tuple[Request, ...]
    plan: Plan
    folder: Path
    cells: Path | None
    position: Position | None
    gpsd: str | None
    locate: bool
    analysis: Options
    as_json: bool


def record(session: Session) -> int:
    """Runs the session, and gives the exit status."""
    cells_csv = _cell_list(session)
    feedback = Feedback(
        session.analysis,
        locate=session.locate,
        as_json=session.as_json,
        requests=session.requests,
        duration_s=session.plan.duration_s,
    )
    with closing(feedback), stop_requests() as stopped:
        try:
            # Python handles signals only in this thread, so no driver may block it.
            with ThreadPoolExecutor(1, "read") as reader:
                reader.submit(_record, session, cells_csv, feedback, stopped).result()
        except OtdoaError as error:
            if not feedback.file_count:
                raise
            raise OtdoaError(f"{error}. {_kept(feedback, session)}") from None
    if feedback.skipped_count:
        console.warn(
            f"analysis was slower than the radio and skipped {feedback.skipped_count} of "
            f"{feedback.file_count} captures; all are saved, so run scan or locate on them later"
        )
    if stopped():
        console.note(f"Stopped, and the radio is released. {_kept(feedback, session)}")
        # Ctrl-C is how a drive is meant to end.
        if session.plan.count is not None:
            return console.EXIT_INTERRUPTED
    return console.EXIT_NO_RESULT if feedback.unfixed_count else 0


def _record(
    session: Session, cells_csv: str | None, feedback: Feedback, stopped: Callable[[], bool]
) -> None:
    carriers = len(session.requests)
    total = (session.plan.count or math.inf) * carriers
    follower = Follower[Saved](
        lambda saved, in_time: feedback.report(saved, in_time, stopped),
        kept=SHORT_RUN if total <= SHORT_RUN else carriers,
    )
    # The radio is released before the last analyses are waited for.
    with closing(follower), ExitStack() as stack:
        radio = stack.enter_context(closing(open_radio(session.device, session.requests[0])))
        # A carrier beyond the radio's range is refused before any is recorded.
        for request in session.requests[1:]:
            radio.retune(request.freq_hz)
        gpsd = None if session.gpsd is None else stack.enter_context(closing(Gpsd(session.gpsd)))
        prepare_folder(session.folder, session.plan.capture_bytes)
        store = Store(
            folder=session.folder, cells_csv=cells_csv, position=session.position, gpsd=gpsd
        )

        def save(recording: Recording) -> None:
            follower.add(store.save(recording))

        console.note(_announcement(radio.tuning, session))
        Recorder(
            radio,
            session.requests,
            session.plan,
            save=save,
            stopped=lambda: stopped() or follower.failed(),
            warn=console.warn,
        ).run()


def _cell_list(session: Session) -> str | None:
    """The list to store. A list that --locate could not use is refused before recording."""
    if session.cells is not None:
        listed = read_cells(session.cells, session.analysis.lists)
        for warning in listed.warnings:
            console.warn(warning)
        return cells_to_csv([*listed.cells, *listed.without_pci])
    needed = session.locate and session.analysis.survey is None
    if needed and simulated_freq_hz(session.device) is None:
        beside = session.folder / FOLDER_LIST
        if not beside.is_file():
            raise OtdoaError(
                f"--locate needs a cell list or a survey; give --cells FILE or --survey DIR, or "
                f"make {beside}"
            )
        read_cells(beside, session.analysis.lists)
    return None


@contextmanager
def stop_requests() -> Iterator[Callable[[], bool]]:
    """Turns Ctrl-C and its like into a flag, so that no write is cut short."""
    times_s: list[float] = []

    def ask_to_stop(number: int, _: object) -> None:
        times_s.append(time.monotonic())
        if times_s[-1] - times_s[0] > _INSIST_S:
            signal.signal(number, signal.SIG_DFL)
            signal.raise_signal(number)

    numbers = [getattr(signal, name) for name in _STOP_SIGNALS if hasattr(signal, name)]
    before = {
        number: signal.signal(number, ask_to_stop)
        for number in numbers
        if number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN  # nohup
    }
    try:
        yield lambda: bool(times_s)
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _announcement(tuning: Tuning, session: Session) -> str:
    requests, settings = session.requests, [f"{tuning.sample_rate_hz / 1e6:g} MS/s"]
    if tuning.gain:
        fixed = f"gain {tuning.gain.total_db:g} dB"
        settings.append("automatic gain" if requests[0].auto_gain else fixed)
    if requests[0].bias_tee:
        settings.append("bias tee on")
    carriers = ", ".join(f"{request.freq_hz / 1e6:.9g}" for request in requests)
    turn = " in turn" if len(requests) > 1 else ""
    end = " Ctrl-C stops." if session.plan.count != 1 else ""
    return f"Recording {carriers} MHz{turn} from {tuning.name} ({', '.join(settings)}).{end}"


def _kept(feedback: Feedback, session: Session) -> str:
    return f"Saved {counted(feedback.file_count, 'capture')} in {session.folder}."
