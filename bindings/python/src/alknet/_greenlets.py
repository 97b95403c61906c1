"""Waiting under gevent and eventlet, where a wait in the library would stop every greenlet."""

import contextlib
import functools
import sys
import threading
from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple


class _Expired(Exception):
    pass


class Hub(NamedTuple):
    """What alknet needs of the scheduler of greenlets."""

    wait_read: Callable[..., object]
    sleep: Callable[[float], object]
    #: _thread.start_new_thread, as it was before the patching.
    start_os_thread: Callable[[Callable[[], None], tuple[()]], object]

    def wait_readable(self, fd: int, timeout: float | None = None) -> None:
        with contextlib.suppress(_Expired):
            self.wait_read(fd, timeout=timeout, timeout_exc=_Expired)


def current_hub() -> Hub | None:
    """Is asked at each wait, because a program may patch itself after it has imported alknet."""
    if "gevent.monkey" in sys.modules:
        patched = sys.modules["gevent.monkey"].is_module_patched
        if patched("threading") or (patched("socket") and _among_greenlets()):
            return _gevent()
    if "eventlet.patcher" in sys.modules:
        patched = sys.modules["eventlet.patcher"].is_monkey_patched
        if patched("thread") or (patched("socket") and _among_greenlets()):
            return _eventlet()
    return None


def release_hub() -> None:
    """Ends the hub that a patched asyncio has given this thread, which would keep descriptors."""
    if "gevent.monkey" in sys.modules:
        import_module("gevent").get_hub().destroy(destroy_loop=True)
    if "eventlet.hubs" in sys.modules:
        hub = sys.modules["eventlet.hubs"].get_hub()
        hub.abort(wait=hub.running)


def _among_greenlets() -> bool:
    """Where threads are not patched, one that has no greenlets should not be given a hub."""
    on_main = threading.current_thread() is threading.main_thread()
    return on_main or import_module("greenlet").getcurrent().parent is not None


@functools.cache
def _gevent() -> Hub:
    start = import_module("gevent.monkey").get_original("_thread", "start_new_thread")
    return Hub(import_module("gevent.socket").wait_read, import_module("gevent").sleep, start)


@functools.cache
def _eventlet() -> Hub:
    start = import_module("eventlet.patcher").original("_thread").start_new_thread
    wait_read = functools.partial(import_module("eventlet.hubs").trampoline, read=True)
    return Hub(wait_read, import_module("eventlet").sleep, start)
