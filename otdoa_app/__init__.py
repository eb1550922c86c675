"""NB-IoT field measurement and OTDOA positioning. docs/api.md says what is promised."""

from importlib import import_module
from typing import TYPE_CHECKING

from otdoa_app.errors import OtdoaError

if TYPE_CHECKING:
    from otdoa_app.api import locate, measure, scan, survey, track
    from otdoa_app.pipeline.results import CellsResult, LocateResult
    from otdoa_app.toa.sage import sage

    __version__: str

__all__ = [
    "CellsResult",
    "LocateResult",
    "OtdoaError",
    "__version__",
    "locate",
    "measure",
    "sage",
    "scan",
    "survey",
    "track",
]

#: Loaded on first use, so that `otdoa --help` does not wait for numpy.
_MODULES = {
    "CellsResult": "pipeline.results",
    "LocateResult": "pipeline.results",
    "locate": "api",
    "measure": "api",
    "sage": "toa.sage",
    "scan": "api",
    "survey": "api",
    "track": "api",
}


def __getattr__(name: str) -> object:
    if name == "__version__":
        return import_module("importlib.metadata").version("otdoa")
    if name in _MODULES:
        return getattr(import_module(f"otdoa_app.{_MODULES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
