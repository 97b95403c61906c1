import dataclasses
import gc
import math
import random
import tracemalloc
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pytest
from numpy.typing import NDArray

import alknet
from alknet import _conversion, _json
from support import BLOB, RAW_ONLY, b64, call_once, describe, echo_of, paths, serving_sync

GRID = np.arange(600, dtype="<f4").reshape(20, 30)


class Mine(np.ndarray):
    pass


LAYOUTS = {
    "large": np.frombuffer(BLOB, "<u8"),
    "strided": GRID[::2, ::-3],
    "fortran": np.asfortranarray(GRID),
    "big-endian": GRID.astype(">i8"),
    "broadcast": np.broadcast_to(np.float64(2), (40, 50)),
    "unaligned": np.frombuffer(BLOB, "<u4", 500, offset=1),
    "0-d": np.array(7),
    "empty": np.empty((0, 3, 1024), "<f2"),
    "subclass": GRID.view(Mine),
    "unmasked": np.ma.array(GRID),
    "bool": GRID > 9,
    "complex": GRID * 1j,
    "not finite": np.array([np.nan, np.inf]),
    "times": GRID.astype("<i8").astype("<M8[25ms]"),
    "durations": np.array([1, 2], ">m8[D]"),
    "text": np.array(["añ", "😀"] * 100),
    "byte strings": np.array([b"a", b"\xff\x01"]),
}


def assert_same(received: Any, sent: Any) -> None:
    assert (type(received), received.dtype, received.shape) == (np.ndarray, sent.dtype, sent.shape)
    assert received.tobytes() == np.asarray(sent).tobytes()
    assert received.flags.aligned & received.flags.writeable & received.flags.c_contiguous


@pytest.mark.parametrize("name", LAYOUTS)
def test_every_layout_arrives(name: str) -> None:
    sent = LAYOUTS[name]
    received = echo_of(np.ndarray, sent, **RAW_ONLY)
    gc.collect()
    assert_same(received, sent)
    data = b64(np.asarray(sent).tobytes())
    plain = {"dtype": sent.dtype.str, "shape": list(sent.shape), "data": data}
    assert call_once(lambda input: input, sent) == plain
    assert_same(echo_of(np.ndarray, plain), sent)


def test_arrays_at_any_depth_and_in_any_order_of_keys() -> None:
    @dataclasses.dataclass
    class Batch:
        layers: dict[str, list[NDArray[np.float32] | None]]
        labels: np.ndarray

    labels = {"shape": [600], "data": GRID.tobytes(), "extra": 1, "dtype": "<f4"}
    received = echo_of(Batch, {"layers": {"a": [GRID, None, GRID.T]}, "labels": labels})
    first, nothing, second = received.layers["a"]
    assert nothing is None
    for got, sent in (first, GRID), (second, GRID.T), (received.labels, GRID.ravel()):
        assert_same(got, sent)


def test_kept_arrays_outlast_later_messages_and_their_node() -> None:
    node = alknet.sync.Node()

    @node.operation("test/it")
    def frames() -> Iterator[np.ndarray]:
        frame = np.zeros(100_000, np.uint8)
        for i in range(40):
            frame[:] = i
            yield frame

    with serving_sync(node) as peer:
        kept = list(peer.subscribe("test/it", output_type=np.ndarray))
    assert [set(each.tobytes()) for each in kept] == [{i} for i in range(40)]


@pytest.mark.parametrize(
    ("hint", "sent"), [(bytes, BLOB), (np.ndarray, LAYOUTS["large"])], ids=type
)
def test_python_copies_once_each_way(hint: Any, sent: Any) -> None:
    node = alknet.sync.Node()
    node.operation("test/it")(lambda: sent)
    with node:
        node.local.call("test/it", output_type=hint)
        tracemalloc.start()
        try:
            node.local.call("test/it", output_type=hint)
            assert len(BLOB) <= tracemalloc.get_traced_memory()[1] < 1.5 * len(BLOB)
        finally:
            tracemalloc.stop()


@pytest.mark.parametrize(
    ("hint", "fits", "unfit"),
    [
        (NDArray[np.float32], "<f4", "<f8"),
        (NDArray[np.floating[Any]], "<f2", "<i2"),
        (NDArray[np.integer], "|u1", "<m8[s]"),
        (NDArray[np.longlong], "<i8", "<u8"),
        (NDArray[np.uint8 | np.bool_], "|b1", "|i1"),
        (np.ndarray[tuple[int, int], np.dtype[np.int16]], "<i2", "<u2"),
    ],
)
def test_a_hint_checks_the_dtype(hint: Any, fits: str, unfit: str) -> None:
    sent = np.ones((20, 30), fits)
    assert_same(echo_of(hint, sent), sent)
    assert_same(echo_of(hint, sent.astype(sent.dtype.newbyteorder())), sent)
    with pytest.raises(alknet.InvalidInput, match="expected an array of"):
        echo_of(hint, sent.astype(unfit))


def test_other_hints() -> None:
    assert type(echo_of(Mine, GRID)) is Mine
    assert_same(echo_of(NDArray[Any], GRID), GRID)


def test_scalars() -> None:
    plain = [np.float32(1.5), np.float64(2), np.uint64(2**63), np.bool_(True), np.str_("a")]
    assert call_once(lambda input: input, plain) == [1.5, 2, 2**63, True, "a"]
    others = [
        np.bytes_(b"\xff"),
        np.complex64(1j),
        np.datetime64("2020-01"),
        np.timedelta64(1, "s"),
    ]
    for sent in plain + others:
        received = echo_of(type(sent), sent)
        assert (received, type(received)) == (sent, type(sent))
    for hint, sent in (np.uint8, 256), (np.float32, 1e300), (np.float32, np.float32("nan")):
        with pytest.raises(alknet.InvalidInput):
            echo_of(hint, sent)

    def double(x: np.ndarray) -> np.ndarray:
        return x * 2

    assert call_once(double, np.array(1, "u1")) == {"dtype": "|u1", "shape": [], "data": "Ag=="}


@pytest.mark.parametrize(
    "sent", [np.array([None]), np.zeros(2, "i4,f4"), np.zeros(2, "V4"), np.ma.array([1], mask=True)]
)
def test_what_cannot_be_sent(sent: Any) -> None:
    error = call_once(lambda input: None, [sent])
    assert isinstance(error, alknet.InvalidInput)
    assert "array" in error.message


def test_a_view_of_objects_would_be_their_addresses() -> None:
    error = call_once(lambda input: None, memoryview(np.array([None])))
    assert isinstance(error, alknet.InvalidInput)
    assert "Python objects" in error.message
    assert call_once(lambda input: input, memoryview(np.zeros(1, [("O", "u1")]))) == "AA=="


WRONG = [
    *[
        (dtype, [1], bytes(8))
        for dtype in ("|O", "O8", "|O8", "|V8", "i4,i4", "(2,)<i4", "float64")
    ],
    *[(dtype, [1], bytes(8)) for dtype in ("<f8\n", "<M8[0s]", "<M8", "<i9", "", None, ["<f8"])],
    ("|S0", [5], b""),
    ("<U1", [1], b"\xff" * 4),
    ("<f4", [2, 3], BLOB),
    ("<f4", [2**40], BLOB),
    ("<f4", [-1], BLOB),
    ("|u1", [-1, -4], bytes(4)),
    ("|u1", [2**32, 2**32], b""),
    ("|u1", [2**30, 2**30, 0], b""),
    ("|u1", [10**400, 0], b""),
    ("|u1", [1] * 65, b"a"),
    ("|u1", [True], b"a"),
    ("|u1", [1.5], b"a"),
    ("|u1", 1, b"a"),
    ("|u1", [1], "!!!!"),
    ("|u1", [1], [1]),
]


@pytest.mark.parametrize("options", [{}, {"input_schema": {}}], ids=["checked", "unchecked"])
def test_a_wrong_array_fails_only_its_call(options: dict[str, Any]) -> None:
    node = alknet.sync.Node()

    @node.operation("test/it", fields=True, **options)
    def size(x: np.ndarray) -> int:
        return x.size

    wrong = [dict(zip(("dtype", "shape", "data"), each, strict=True)) for each in WRONG]
    with serving_sync(node) as peer:
        *errors, last = peer.batch([("test/it", {"x": x}) for x in [*wrong, {}, BLOB, GRID]])
    assert last == GRID.size
    for error in errors:
        assert paths(error)[0].startswith("/x")


def test_the_decoder_gives_an_array_that_agrees_with_its_input_or_refuses() -> None:
    decode, rng, accepted = _conversion.decoding(np.ndarray).decode, random.Random(14), 0
    dimensions = [0, 1, 1, 1, 2, 2, 3, 7, -1, 2**31 - 1, 2**31, 2**63, 2**64]
    for _ in range(10_000):
        size = rng.choice([1, 2, 4, 4, 8, 8, 16, 0, 3, 99_999_999])
        dtype = f"{rng.choice('<<<>>|=')}{rng.choice('biiuuffcmMSUVO')}{size}"
        dtype += rng.choice([""] * 12 + ["[s]", "[3ns]", "[]", ",i4"])
        shape = rng.choices(dimensions, k=rng.randrange(4))
        length = min(abs(size * math.prod(shape)), 5000) + rng.choice([0] * 9 + [1])
        data = rng.choice([bytes, bytearray])(rng.randbytes(length))
        head = f'{{"dtype":"{dtype}","shape":{shape},"data":'.encode()
        try:
            array = decode(rng.choice([[head, data, b"}"], head + f'"{b64(data)}"}}'.encode()]))
        except _json.UNDECODABLE:
            continue
        accepted += 1
        assert (array.dtype, list(array.shape), array.tobytes()) == (dtype, shape, data)
        assert array.flags.aligned & array.flags.writeable & (array.dtype.kind not in "OV")
    assert accepted > 500


def test_the_schema_of_an_array() -> None:
    def handler(x: NDArray[np.float32]) -> np.ndarray:
        raise NotImplementedError

    described = describe(handler)
    assert described.input_schema == described.output_schema
    assert described.input_schema["required"] == ["dtype", "shape", "data"]
    assert described.input_schema["properties"]["data"]["contentEncoding"] == "base64"


def test_an_arrow_batch() -> None:
    batch, sink = pa.record_batch({"n": range(1000)}), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, batch.schema) as writer:
        writer.write_batch(batch)
    received = echo_of(bytes, memoryview(sink.getvalue()))
    assert pa.ipc.open_stream(received).read_next_batch() == batch


def test_numpy_scalars_can_be_keys() -> None:
    counts = dict(zip(*np.unique([7, 7, 9], return_counts=True), strict=True))
    assert call_once(lambda: counts) == {"7": 2, "9": 1}
    hidden = {np.int64(1): math.nan, np.int64(2): 1.0}
    assert isinstance(call_once(lambda input: None, hidden), alknet.InvalidInput)


@dataclasses.dataclass
class Embedding:
    vector: list[float]
    norm: float


@pytest.mark.parametrize(
    ("hint", "output", "expected"),
    [
        (list[float], np.arange(2.0), [0.0, 1.0]),
        (list[list[int]] | None, np.eye(2, dtype=int), [[1, 0], [0, 1]]),
        (Embedding, Embedding(np.ones(1), np.float32(1)), {"vector": [1.0], "norm": 1.0}),
        (list, [np.ones(1, "u1")], [{"dtype": "|u1", "shape": [1], "data": "AQ=="}]),
        (list[np.ndarray], [np.ones(1, "u1")], [{"dtype": "|u1", "shape": [1], "data": "AQ=="}]),
    ],
)
def test_an_array_is_a_list_where_the_hint_promises_one(
    hint: Any, output: Any, expected: Any
) -> None:
    def handler() -> hint:
        return output

    assert call_once(handler) == expected
