import numpy as np
import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.recordings.reader import ReadOptions, open_capture


@pytest.fixture(scope="session")
def iq():
    """Noise within full scale."""
    parts = np.random.default_rng(1).uniform(-0.9, 0.9, 2 * 3000)
    return parts.astype(np.float32).view(np.complex64)


@pytest.fixture(scope="session")
def load():
    """Opens a recording, and gives the capture and all of its samples."""

    def load(path, **options):
        capture = open_capture(path, ReadOptions(**options))
        return capture, capture.read(0, capture.sample_count)

    return load


@pytest.fixture(scope="session")
def refusal(load):
    """The message for a recording that must be refused: one line that names the file."""

    def refusal(path, **options):
        with pytest.raises(OtdoaError) as caught:
            load(path, **options)
        message = str(caught.value)
        assert message.startswith(f"{path}: ") and "\n" not in message
        return message

    return refusal
