import asyncio
import inspect

import pytest
import uvloop

import alknet
from alknet import _library, _native
from support import service, wait_until


def pytest_generate_tests(metafunc):
    if inspect.iscoroutinefunction(metafunc.function):
        runners = [asyncio.run, uvloop.run]
        metafunc.parametrize("run", runners, ids=["asyncio", "uvloop"], indirect=True)


@pytest.fixture(autouse=True)
def run(request):
    return getattr(request, "param", None)


@pytest.hookimpl(tryfirst=True)
def pytest_pyfunc_call(pyfuncitem):
    """Runs an async test on each kind of loop, and fails it if the loop reports anything."""
    test, given = pyfuncitem.obj, pyfuncitem.funcargs
    if not inspect.iscoroutinefunction(test):
        return None
    reports = []

    async def main():
        asyncio.get_running_loop().set_exception_handler(lambda _, report: reports.append(report))
        await test(**{name: given[name] for name in inspect.signature(test).parameters})

    given["run"](main())
    assert reports == []
    return True


@pytest.fixture(autouse=True)
def _no_handle_is_left():
    yield
    _library.load()
    wait_until(lambda: _native.handle_count() == 0)


@pytest.fixture(scope="session")
def url():
    """Of the test service, in another process."""
    with service() as (_, url):
        yield url


@pytest.fixture
def stats(url):
    """Reads one of the service's counters. No handler may outlive the test."""
    with alknet.sync.connect(url) as peer:
        yield lambda name: peer.call("test/stats")[name]
        wait_until(lambda: peer.call("test/stats")["running"] == 0)


@pytest.fixture
def node():
    return alknet.Node()
