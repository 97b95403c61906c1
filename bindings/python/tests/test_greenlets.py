from collections.abc import Callable
from pathlib import Path

import pytest

from support import finish, process

HOST = Path(__file__).with_name("greenlet_host.py")


@pytest.mark.parametrize(
    ("library", "patching"), [("gevent", "before"), ("gevent", "after"), ("eventlet", "after")]
)
def test_blocking_yields_to_the_hub(
    url: str, stats: Callable[[str], int], library: str, patching: str
) -> None:
    with process(HOST, library, patching, url) as child:
        assert finish(child).endswith("\nleaving\n")
