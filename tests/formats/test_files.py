import errno
import os

import pytest

from otdoa_app.errors import OtdoaError
from otdoa_app.formats.files import AlreadyExistsError, write_atomically


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.fixture(params=["hard links", "FAT"])
def folder(request, tmp_path, monkeypatch):
    if request.param == "FAT":
        monkeypatch.setattr(os, "link", failing(errno.EPERM))
    return tmp_path


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_a_file_appears_only_when_whole(folder):
    with write_atomically(folder / "new" / "a", overwrite=False) as file:
        file.write(b"whole")
        assert not (folder / "new" / "a").exists()
    assert contents(folder / "new") == {"a": b"whole"}


def test_a_file_that_appears_meanwhile_is_not_replaced(folder):
    with (
        pytest.raises(AlreadyExistsError, match="--force"),
        write_atomically(folder / "a", overwrite=False) as file,
    ):
        file.write(b"ours")
        (folder / "a").write_bytes(b"theirs")
    assert contents(folder) == {"a": b"theirs"}


def test_a_taken_name_is_refused_before_any_work(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    with pytest.raises(AlreadyExistsError), write_atomically(tmp_path / "a", overwrite=False):
        pytest.fail("the body ran")


def test_overwriting_keeps_the_mode_and_follows_a_link(tmp_path):
    (tmp_path / "a").write_bytes(b"old")
    (tmp_path / "a").chmod(0o600)
    (tmp_path / "link").symlink_to("a")
    with write_atomically(tmp_path / "link", overwrite=True) as file:
        file.write(b"new")
    assert contents(tmp_path) == {"a": b"new", "link": b"new"}
    assert (tmp_path / "a").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    ("code", "cause"),
    [(errno.ENOSPC, "disk is full"), (errno.EACCES, "no permission"), (errno.EFBIG, "4 GB")],
)
def test_a_failed_write_says_why_and_keeps_the_old_file(tmp_path, monkeypatch, code, cause):
    (tmp_path / "a").write_bytes(b"old")
    monkeypatch.setattr(os, "fsync", failing(code))
    with pytest.raises(OtdoaError, match=cause), write_atomically(tmp_path / "a", overwrite=True):
        pass
    assert contents(tmp_path) == {"a": b"old"}


def test_an_interrupt_leaves_nothing(folder):
    with pytest.raises(KeyboardInterrupt), write_atomically(folder / "a", overwrite=False) as file:
        file.write(b"half")
        raise KeyboardInterrupt
    assert contents(folder) == {}


def test_a_folder_is_never_replaced(tmp_path):
    with pytest.raises(OtdoaError, match="folder"), write_atomically(tmp_path, overwrite=True):
        pass
