# elixir server.exs SHAPE
#
# Prints its URL, and serves until its input ends. Its routes are atoms, and match no binary.
Code.require_file("peer.exs", __DIR__)

defmodule Server do
  @routes [
    echo: :call,
    add: :call,
    whoami: :call,
    sold_out: :call,
    ask_back: :call,
    count: :stream
  ]

  def run([shape]) do
    shape = Peer.shape(shape)
    {listener, port} = WebSocket.listen()
    spawn_link(fn -> accept(listener, shape) end)
    IO.puts("rpcex+ws://127.0.0.1:#{port}")
    IO.read(:line)
  end

  # Every process is linked, so a frame that does not match ends the VM with an error.
  defp accept(listener, shape) do
    with {:ok, tcp} <- :gen_tcp.accept(listener) do
      spawn_link(fn -> accept(listener, shape) end)
      welcome(%Peer{socket: WebSocket.upgrade(tcp), shape: shape})
    end
  end

  defp welcome(peer) do
    {:hello, 1, %{protocol_version: 1, supported_encodings: [:etf], meta: meta}} = Peer.read(peer)

    case {meta["auth"]["token"], peer.shape} do
      {"wrong", :library} ->
        WebSocket.close(peer.socket, 1002)

      {"wrong", :specification} ->
        Peer.write(peer, {:close, :authentication_failed, :invalid_token})

      {token, _} ->
        Peer.greet(peer, :welcome, Map.merge(Peer.parameters(), %{encoding: :etf, meta: meta}))
        serve(peer, token)
    end
  end

  defp serve(peer, token) do
    with {kind, 1, request} <- Peer.read(peer) do
      for {kind, payload} <- answer(peer, token, kind, request) do
        Peer.push(peer, kind, Map.put(payload, :msg_id, request.msg_id))
      end

      serve(peer, token)
    end
  end

  defp answer(_peer, _token, :discover, %{scope: :all}) do
    entries =
      for {route, kind} <- @routes, do: %{route: route, kind: kind, meta: %{handler: &run/1}}

    [discover_reply: %{entries: entries, meta: %{session: self()}}]
  end

  defp answer(peer, token, :call, %{route: route, args: args, timeout_ms: _}) do
    case {route, args} do
      {:echo, nil} ->
        [reply: %{}]

      {:echo, _} ->
        [reply: %{result: args}]

      {:add, %{a: a, b: b}} ->
        [reply: %{result: {:ok, a + b}}]

      {:whoami, _} ->
        [reply: %{result: token}]

      {:sold_out, _} ->
        [error: %{reason: :sold_out, detail: %{left: 0}}]

      {:ask_back, _} ->
        [reply: %{result: ask_back(peer, args)}]

      {:count, n} ->
        Enum.map(1..n, &{:stream, %{chunk: &1, meta: %{sequence: &1}}}) ++ [stream_end: %{}]

      _ ->
        [error: %{reason: Peer.reason(peer, :unknown_route, "bad_route")}]
    end
  end

  defp ask_back(peer, number) do
    Peer.push(peer, :call, %{msg_id: "back", route: :"client/double", args: number})
    {:reply, 1, %{msg_id: "back", result: result}} = Peer.read(peer)
    result
  end
end

Server.run(System.argv())
