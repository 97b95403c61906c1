defmodule Server do
  @moduledoc "Prints its URL, and serves until its input ends. Its routes are atoms, and match no binary."

  @routes [
    echo: :call,
    add: :call,
    whoami: :call,
    sold_out: :call,
    ask_back: :call,
    ask_absent: :call,
    count: :stream,
    nap: :cast
  ]

  def main([shape]) do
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
    {:hello, 1, %{protocol_version: 1, meta: meta}} = Peer.read(peer)

    case {meta["auth"]["token"], peer.shape} do
      {"wrong", :library} ->
        WebSocket.close(peer.socket, 1002)

      # The library puts the whole of a refusal in the frame, even past the 125 bytes allowed.
      {"expired", _} ->
        WebSocket.close(peer.socket, 1002, String.duplicate("expired ", 20))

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
      for {route, kind} <- @routes, do: %{route: route, kind: kind, meta: %{handler: &main/1}}

    [discover_reply: %{entries: entries, meta: %{session: self()}}]
  end

  # The library's server reads nothing while a cast's handler runs.
  defp answer(_peer, _token, :cast, %{route: :nap, args: milliseconds}) do
    Process.sleep(milliseconds)
    []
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

      {:ask_absent, _} ->
        Peer.push(peer, :call, %{msg_id: "back", route: "absent"})
        {:error, 1, %{msg_id: "back", reason: reason}} = Peer.read(peer)
        [reply: %{result: reason}]

      {:count, n} ->
        Enum.map(1..n, &{:stream, %{chunk: &1, meta: %{sequence: &1}}}) ++ [stream_end: %{}]

      _ ->
        [error: %{reason: Peer.pick(peer, :unknown_route, "bad_route")}]
    end
  end

  defp ask_back(peer, number) do
    Peer.push(peer, :call, %{msg_id: "back", route: :"client/double", args: number})
    {:reply, 1, %{msg_id: "back", result: result}} = Peer.read(peer)
    result
  end
end
