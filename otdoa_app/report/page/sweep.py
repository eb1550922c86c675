"""A sweep as a picture: the spectrum of each span, with the carriers marked."""

import io

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from otdoa_app.pipeline.sweep import CARRIER_HZ, Span, Sweep
from otdoa_app.report import colours
from otdoa_app.report.terminal.sweep import mode_words, operator_words, span_words
from otdoa_app.report.text import counted

_PANEL_INCHES, _DOTS_PER_INCH = (11.0, 4.2), 144
#: Labels take these heights in turn, as shares of the panel, so that neighbours do not collide.
_LABEL_HEIGHTS = (0.97, 0.83)
#: The share of the panel's height that the spectrum fills, under the labels.
_SPECTRUM_SHARE = 0.66


def sweep_picture(sweep: Sweep, file_format: str) -> bytes:
    """`file_format` is `png` or `svg`."""
    width, height = _PANEL_INCHES
    figure = Figure(figsize=(width, height * len(sweep.spans)), layout="constrained")
    for place, span in enumerate(sweep.spans, 1):
        _draw(figure.add_subplot(len(sweep.spans), 1, place), sweep, span)
    picture = io.BytesIO()
    figure.savefig(picture, format=file_format, dpi=_DOTS_PER_INCH)
    return picture.getvalue()


def _draw(axes: Axes, sweep: Sweep, span: Span) -> None:
    to_true_mhz = (1 + ((sweep.clock_ppm or sweep.ppm) - sweep.ppm) * 1e-6) / 1e6
    for trace in sweep.traces:
        if trace.freqs_hz[0] < span.high_hz and trace.freqs_hz[-1] > span.low_hz:
            axes.plot(trace.freqs_hz * to_true_mhz, trace.levels_db, color=colours.BLUE, lw=0.8)
    low_hz, high_hz = span.low_hz - CARRIER_HZ, span.high_hz + CARRIER_HZ
    carriers = [carrier for carrier in sweep.carriers if low_hz < carrier.freq_hz < high_hz]
    for number, carrier in enumerate(carriers):
        mhz, half_mhz = carrier.freq_hz / 1e6, CARRIER_HZ / 2e6
        axes.axvspan(mhz - half_mhz, mhz + half_mhz, color=colours.ORANGE, alpha=0.35, lw=0)
        leftwards = carrier.freq_hz > low_hz + 0.8 * (high_hz - low_hz)
        cells = counted(len(carrier.scan.cells), "cell")
        axes.annotate(
            f"{mhz:.4f} MHz, {mode_words(carrier)}\n{operator_words(carrier)}, {cells}",
            (mhz, _LABEL_HEIGHTS[number % len(_LABEL_HEIGHTS)]),
            xycoords=axes.get_xaxis_transform(),
            xytext=(-6 if leftwards else 6, 0),
            textcoords="offset points",
            ha="right" if leftwards else "left",
            va="top",
            color=colours.INK,
        )
    bottom_db, top_db = axes.get_ylim()
    axes.set(
        title=f"{counted(len(carriers), 'NB-IoT carrier')} in {span_words(span)}",
        xlabel="Frequency, MHz",
        ylabel="Power in 15 kHz, dBFS less the gain",
        xlim=(low_hz / 1e6, high_hz / 1e6),
        ylim=(bottom_db, bottom_db + (top_db - bottom_db) / _SPECTRUM_SHARE),
    )
    axes.ticklabel_format(useOffset=False)
    axes.grid(color=colours.GRID)
