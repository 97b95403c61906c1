"""The host keeps its signals, however it takes them."""

from pathlib import Path

import pytest

from support import finish, process


@pytest.mark.parametrize("name", ["native_handlers", "sigwait"])
def test_the_host_survives_signals_during_calls(name: str, url: str) -> None:
    with process(Path(__file__).with_name("signal_programs.py"), name, url) as child:
        assert finish(child) == ""
