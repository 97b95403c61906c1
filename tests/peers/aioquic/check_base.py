"""A plain client against alknet."""

from collections.abc import Callable

from client import ClientCase, dial
from connection import Call
from frames import encode, prefixed

FOREVER = {"ms": 600_000}


class Frames(ClientCase):
    async def test_values_pass_through(self) -> None:
        for value in (None, 2**63, "snow ☃ \u2028 \0", {"a": [{}, 1.5]}, "x" * 200_000):
            self.assertEqual(await self.peer.call("/test/echo", value), value)

    async def test_other_alpn(self) -> None:
        async with dial("alk/call") as peer:
            self.assertEqual(await peer.call("/test/echo", 1), 1)

    async def test_unknown_alpn_is_refused(self) -> None:
        with self.assertRaises(ConnectionError):
            await self.enterAsyncContext(dial("h3"))

    async def test_frame_in_single_bytes_without_slash_or_input(self) -> None:
        call = Call(self.peer, self.peer.open_stream())
        for byte in encode("call.requested", call.id, {"operationId": "test/echo"}):
            self.peer.write(call.stream, bytes([byte]))
        self.assertIsNone(await call.output())

    async def test_unknown_events_ids_and_keys_are_ignored(self) -> None:
        stranger = Call(self.peer, self.peer.open_stream())
        for event_type in ("call.invented", "call.responded", "call.completed", "call.aborted"):
            stranger.send(event_type)
        call = self.peer.request("/test/echo", 1, stream=stranger.stream, Input=2, invented=3)
        self.assertEqual(await call.output(), 1)
        self.assertTrue(stranger.inbox.empty())

    async def test_bad_frame_resets_only_its_stream(self) -> None:
        for bad in (prefixed(b""), prefixed(b"{"), (2**26 + 1).to_bytes(4, "big")):
            stream = self.peer.open_stream()
            self.peer.write(stream, bad)
            await self.peer.streams[stream].reset.wait()
            self.assertEqual(await self.peer.call("/test/echo", 1), 1)


class Requests(ClientCase):
    async def test_query_has_one_event_and_then_the_stream_ends(self) -> None:
        call = self.peer.request("/test/add", {"a": 1, "b": 2})
        self.peer.write(call.stream, finish=True)
        self.assertEqual(await call.output(), 3)
        await self.peer.streams[call.stream].finished.wait()
        self.assertTrue(call.inbox.empty())

    async def test_subscription(self) -> None:
        for n in (0, 500):
            items = await self.peer.request("/test/count", {"n": n}).outputs()
            self.assertEqual([item["i"] for item in items], list(range(n)))

    async def test_a_stream_is_served_concurrently(self) -> None:
        slow = self.peer.request("/test/sleep", FOREVER)
        self.assertEqual(await self.peer.request("/test/echo", 1, stream=slow.stream).output(), 1)

    async def test_id_in_flight(self) -> None:
        first = self.peer.request("/test/chat")
        first.send("call.requested", operationId="/test/echo")
        await self.assert_fails("INVALID_INPUT", first.output())
        first.send("call.published", input="still here")
        self.assertEqual(await first.output(), "still here")

    async def test_errors(self) -> None:
        for code, operation in (
            ("NOT_FOUND", "/test/absent"),
            ("NOT_FOUND", "/test/hidden"),
            ("FORBIDDEN", "/test/admin"),
            ("INVALID_INPUT", "/test/add"),
            ("INTERNAL", "/test/crash"),
        ):
            error = await self.assert_fails(code, self.peer.call(operation))
            self.assertIs(error["retryable"], False)

    async def test_declared_error(self) -> None:
        outcome = self.peer.call("/test/fail", {"path": "/a"})
        error = await self.assert_fails("FILE_NOT_FOUND", outcome)
        self.assertEqual(error["details"], {"path": "/a"})

    async def test_timeout(self) -> None:
        for timeout_ms in (0, 20):
            outcome = self.peer.call("/test/sleep", FOREVER, timeout_ms=timeout_ms)
            self.assertIs((await self.assert_fails("TIMEOUT", outcome))["retryable"], True)

    async def test_token(self) -> None:
        self.assertIsNone(await self.peer.call("/test/whoami"))
        self.assertIsInstance(await self.peer.call("/test/whoami", auth_token="alk_user"), str)

    async def test_listener_calls_dialer(self) -> None:
        outcome = self.peer.call("/test/callback", {"operation": "/peer/echo", "input": [1]})
        self.assertEqual(await outcome, [1])

    async def test_discovery(self) -> None:
        listed = {op["name"]: op for op in (await self.peer.call("/services/list"))["operations"]}
        self.assertEqual(
            [listed[f"test/{name}"]["op_type"] for name in ("count", "sum", "chat")],
            ["subscription", "pub", "duplex"],
        )
        self.assertFalse(listed.keys() & {"test/hidden", "test/admin", "services/negotiate"})
        schema = await self.peer.call("/services/schema", {"name": "/test/fail"})
        self.assertEqual((schema["name"], schema["namespace"]), ("test/fail", "test"))
        self.assertEqual([error["code"] for error in schema["error_schemas"]], ["FILE_NOT_FOUND"])
        outcome = self.peer.call("/services/schema", {"name": "test/hidden"})
        await self.assert_fails("NOT_FOUND", outcome)


class Cancellation(ClientCase):
    async def cancel_by(self, act: Callable[[Call], None]) -> Call:
        await self.until_stat("running", 0)
        # The timeout outlasts the check, so only the act can end the handler.
        call = self.peer.request("/test/sleep", FOREVER, timeout_ms=FOREVER["ms"])
        await self.until_stat("running", 1)
        act(call)
        await self.until_stat("running", 0)
        return call

    async def test_abort_is_not_answered(self) -> None:
        call = await self.cancel_by(lambda call: call.send("call.aborted"))
        self.peer.write(call.stream, finish=True)
        await self.peer.streams[call.stream].finished.wait()
        self.assertTrue(call.inbox.empty())

    async def test_abort_on_another_stream(self) -> None:
        other = self.peer.open_stream()
        await self.cancel_by(lambda call: Call(self.peer, other, call.id).send("call.aborted"))

    async def test_reset(self) -> None:
        await self.cancel_by(lambda call: self.peer.reset(call.stream))

    async def test_stop_reading(self) -> None:
        await self.cancel_by(lambda call: self.peer.stop_reading(call.stream))


class InputStreams(ClientCase):
    async def test_pub(self) -> None:
        call = self.peer.request("/test/sum")
        for i in range(1000):
            call.send("call.published", input=i)
        call.send("call.completed")
        self.assertEqual(await call.output(), sum(range(1000)))

    async def test_duplex_answers_before_the_items_end(self) -> None:
        call = self.peer.request("/test/chat")
        for word in ("one", "two"):
            call.send("call.published", input=word)
            self.assertEqual(await call.output(), word)
        call.send("call.completed")
        self.assertEqual(await call.outputs(), [])

    async def test_bad_item(self) -> None:
        call = self.peer.request("/test/sum")
        call.send("call.published", input="one")
        await self.assert_fails("INVALID_INPUT", call.output())

    async def test_items_cut_short(self) -> None:
        call = self.peer.request("/test/sum")
        call.send("call.published", input=1)
        self.peer.write(call.stream, finish=True)
        await self.assert_fails("INTERNAL", call.output())
