"""Compiles inner loops with numba. No other module imports it.

Loading numba takes about 0.3 s and 70 MB, so it waits for the first call of a kernel.
The machine code is cached beside the source or, if that folder is read-only, in the user's cache
folder. `NUMBA_CACHE_DIR` names another place.
"""

import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar, cast

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

#: Sums may be reordered, which lets them use vector instructions. NaN and infinity still spread.
_OPTIONS: dict[str, Any] = {
    "fastmath": {"reassoc", "contract", "nsz", "arcp"},
    "error_model": "numpy",
}
_NO_CACHE = (
    "no folder can keep the compiled code, so every run compiles it; "
    "set NUMBA_CACHE_DIR to a folder that you may write to"
)


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Makes `function` run as machine code.

    It must be plain loops over arrays, and call no other kernel. Indices are not checked. Each
    new combination of dtypes and memory layouts is compiled anew, so callers keep to one. numpy's
    reductions, such as `mean`, make every run import `scipy.linalg`, which takes 0.1 s.
    """

    @cache
    def compiled() -> Callable[Arguments, Result]:
        numba = _numba()
        try:
            dispatcher = numba.njit(function, cache=True, **_OPTIONS)
            _load_without_compiler(dispatcher)
        except RuntimeError:  # numba found no folder that it may write to.
            _say(_NO_CACHE)
            dispatcher = numba.njit(function, **_OPTIONS)
        return cast(Callable[Arguments, Result], dispatcher)

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Result:
        return compiled()(*arguments, **keywords)

    return call


def _load_without_compiler(dispatcher: Any) -> None:
    """Keep numba from setting up its whole compiler, and scipy, just to load cached code.

    That takes 0.3 s and 50 MB, and the code needs only numba's runtime. A compilation sets up what
    it needs by itself. These names are numba's private ones; without them, loading is just slower.
    """
    with suppress(AttributeError, ImportError):
        from numba.core.runtime.nrt import rtsys

        rtsys.initialize(dispatcher.targetctx)
        _forgive(dispatcher._cache, dispatcher._cache._load_overload)


def _forgive(stored: Any, load: Callable[..., object]) -> None:
    """Makes a damaged cache a miss, and lets a run go on when the disk cannot take the new code."""
    save = stored.save_overload

    def load_or_miss(*arguments: object) -> object:
        try:
            return load(*arguments)
        except Exception:  # Unpickling a damaged file can raise anything.
            with suppress(OSError):
                stored.flush()
            return None

    def save_or_say(*arguments: object) -> None:
        try:
            save(*arguments)
        except OSError:
            _say(_NO_CACHE)

    stored.load_overload, stored.save_overload = load_or_miss, save_or_say


@cache
def _numba() -> Any:
    import numba
    from numba.core import event

    class Announcer(event.Listener):
        """numba tells its listeners of a compilation only when the cache has missed."""

        def on_start(self, event: Any) -> None:
            if event.data["dispatcher"].py_func.__module__.startswith(f"{__package__}."):
                _say(
                    "compiling inner loops for this computer; it takes about 15 s, and is then kept"
                )

        def on_end(self, event: Any) -> None:
            pass

    event.register("numba:compile", Announcer())  # type: ignore[no-untyped-call]
    return numba


@cache
def _say(message: str) -> None:
    print(f"otdoa: {message}", file=sys.stderr, flush=True)
