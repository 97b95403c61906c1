# elixir client.exs SHAPE URL TAGGED_URL
#
# Calls the test service, and exits with an error at the first answer that does not match.
Code.require_file("peer.exs", __DIR__)

defmodule Client do
  def run([shape, url, tagged_url]) do
    shape = Peer.shape(shape)
    peer = connect(shape, url, %{"auth" => %{"token" => "alk_admin"}})

    Enum.each(
      [&terms/1, &identity/1, &errors/1, &stream/1, &discovery/1, &callback/1],
      & &1.(peer)
    )

    lossless(connect(shape, tagged_url, %{}))
    bad_input(connect(shape, url, %{}))
    true = result(peer, "test/add", %{a: 1, b: 2}) == 3
    IO.puts("ok")
  end

  defp connect(shape, url, meta) do
    peer = %Peer{socket: WebSocket.connect(url), shape: shape}

    Peer.greet(
      peer,
      :hello,
      Map.merge(Peer.parameters(), %{supported_encodings: [:etf], meta: meta})
    )

    welcome =
      case {shape, Peer.read(peer)} do
        {:library, {:welcome, 1, welcome}} -> welcome
        {:specification, {:welcome, welcome}} -> welcome
      end

    ^welcome = Map.merge(Peer.parameters(), %{encoding: :etf, meta: %{}})
    peer
  end

  defp start(peer, route, args, more \\ %{}) do
    id = :crypto.strong_rand_bytes(16)
    Peer.push(peer, :call, Map.merge(%{msg_id: id, route: route, args: args}, more))
    id
  end

  defp result(peer, route, args) do
    id = start(peer, route, args)
    {:reply, 1, %{msg_id: ^id, result: result}} = Peer.read(peer)
    result
  end

  defp failure(peer, route, args, more \\ %{}) do
    id = start(peer, route, args, more)
    {:error, 1, %{msg_id: ^id, reason: reason, detail: detail}} = Peer.read(peer)
    {reason, detail}
  end

  defp terms(peer) do
    large = String.duplicate("é", 200_000)

    for same <- [nil, true, -1, 2.5, "", "é", <<255, 0>>, [], [1, 2], %{"a" => %{}}, large] do
      ^same = result(peer, "test/echo", same)
    end

    %{"café" => ["ok", "雪"]} = result(peer, :"test/echo", %{café: {:ok, :雪}})

    Peer.write(peer, {:call, 1, %{msg_id: "1", route: "test/echo", args: :é}}, minor_version: 2)
    {:reply, 1, %{msg_id: "1", result: "é"}} = Peer.read(peer)
  end

  defp lossless(peer) do
    for same <- [
          {:ok, %{1 => {}, :k => [:é]}},
          %{k: "v"},
          %{"k" => <<255>>},
          List.to_tuple(Enum.to_list(1..300))
        ] do
      ^same = result(peer, "test/echo", same)
    end

    {:unauthorized, _} = failure(peer, "test/admin", nil)
  end

  defp identity(peer) do
    "admin" = result(peer, "test/whoami", nil)
    "ok" = result(peer, "test/admin", nil)
  end

  defp errors(peer) do
    absent = Peer.reason(peer, :unknown_route, "bad_route")
    internal = Peer.reason(peer, :internal_error, "internal")

    {^absent, _} = failure(peer, :absent, nil)
    {^internal, _} = failure(peer, "test/crash", nil)
    {:timeout, _} = failure(peer, "test/sleep", %{ms: 60_000}, %{timeout_ms: 20})
    {:invalid_frame, _} = failure(peer, 7, nil)
    {"FILE_NOT_FOUND", %{"path" => "p"}} = failure(peer, "test/fail", %{path: "p"})

    for {term, name} <- [
          {self(), "a pid"},
          {make_ref(), "a reference"},
          {elem(peer.socket, 1), "a port"},
          {fn -> peer end, "a function"},
          {&Enum.map/2, "a function"},
          {<<1::3>>, "a bitstring"}
        ] do
      {"INVALID_INPUT", detail} = failure(peer, "test/echo", [term, 1])
      true = detail =~ name
    end
  end

  defp stream(peer) do
    id = start(peer, "test/count", %{n: 3})

    for sequence <- 1..3, i = sequence - 1 do
      {:stream, 1, %{msg_id: ^id, chunk: %{"i" => ^i}, meta: %{sequence: ^sequence}}} =
        Peer.read(peer)
    end

    {:stream_end, 1, %{msg_id: ^id}} = Peer.read(peer)
    id = start(peer, "test/count", %{})
    {:stream_error, 1, %{msg_id: ^id, code: "INVALID_INPUT", error: _}} = Peer.read(peer)
  end

  defp discovery(peer) do
    Peer.push(peer, :discover, %{msg_id: "d", scope: :all})
    {:discover_reply, 1, %{msg_id: "d", entries: entries}} = Peer.read(peer)
    %{kind: :call, doc: nil} = Enum.find(entries, &(&1.route == "test/echo"))
  end

  # The service calls back first for a cast, and then for a call.
  defp callback(peer) do
    order = %{operation: "client/double", input: 21}
    Peer.push(peer, :cast, %{route: "test/callback", args: order})
    {:discover, 1, %{msg_id: id}} = Peer.read(peer)

    Peer.push(peer, :discover_reply, %{
      msg_id: id,
      entries: [%{route: :"client/double", kind: :call}]
    })

    double(peer)

    id = start(peer, "test/callback", order)
    double(peer)
    {:reply, 1, %{msg_id: ^id, result: 42}} = Peer.read(peer)
  end

  defp double(peer) do
    {:call, 1, %{msg_id: id, route: :"client/double", args: 21}} = Peer.read(peer)
    Peer.push(peer, :reply, %{msg_id: id, result: 42})
  end

  defp bad_input(peer) do
    :ok = WebSocket.write(peer.socket, <<131, 108, 0xFFFFFFFF::32>>)
    {:close, :invalid_frame, _} = Peer.read(peer)
    {:closed, 1002} = Peer.read(peer)
  end
end

Client.run(System.argv())
