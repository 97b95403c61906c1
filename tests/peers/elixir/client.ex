defmodule Client do
  @moduledoc "Runs one check against a service, and fails at the first answer that does not match."

  @admin %{"auth" => %{"token" => "alk_admin"}}
  # Three of the idle timeouts that the checks of silence are served with.
  @busy 1800

  def main([shape, name, url]) do
    meta = if name == "identity", do: @admin, else: %{}
    peer = connect(Peer.shape(shape), url, meta)
    check(name, peer)
    IO.puts("ok")
  end

  def connect(shape, url, meta \\ %{}) do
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

  def result(peer, route, args) do
    id = start(peer, route, args)
    {:reply, 1, %{msg_id: ^id, result: result}} = Peer.read(peer)
    result
  end

  defp failure(peer, route, args, more \\ %{}) do
    id = start(peer, route, args, more)
    {:error, 1, %{msg_id: ^id, reason: reason, detail: detail}} = Peer.read(peer)
    {reason, detail}
  end

  defp check("terms", peer) do
    large = String.duplicate("é", 200_000)

    for same <- [nil, true, -1, 2.5, "", "é", <<255, 0>>, [], [1, 2], %{"a" => %{}}, large] do
      ^same = result(peer, "test/echo", same)
    end

    %{"café" => ["ok", "雪"]} = result(peer, :"test/echo", %{café: {:ok, :雪}})

    Peer.write(peer, {:call, 1, %{msg_id: "1", route: "test/echo", args: :é}}, minor_version: 2)
    {:reply, 1, %{msg_id: "1", result: "é"}} = Peer.read(peer)
  end

  defp check("lossless", peer) do
    for same <- [
          {:ok, %{1 => {}, :k => [:é]}},
          %{k: "v"},
          %{"k" => <<255>>},
          List.to_tuple(Enum.to_list(1..300))
        ] do
      ^same = result(peer, "test/echo", same)
    end
  end

  defp check("identity", peer) do
    "admin" = result(peer, "test/whoami", nil)
    "ok" = result(peer, "test/admin", nil)
  end

  defp check("errors", peer) do
    absent = Peer.pick(peer, "unknown_route", "bad_route")
    forbidden = Peer.pick(peer, "unauthorized", "unauthorized")
    invalid = Peer.pick(peer, "invalid_frame", "invalid_frame")
    internal = Peer.pick(peer, :internal_error, "internal")

    {^absent, _} = failure(peer, :absent, nil)
    {^internal, _} = failure(peer, "test/crash", nil)
    {:timeout, _} = failure(peer, "test/sleep", %{ms: 60_000}, %{timeout_ms: 20})
    {^forbidden, _} = failure(peer, "test/admin", nil)
    {^invalid, _} = failure(peer, 7, nil)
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

    3 = result(peer, "test/add", %{a: 1, b: 2})
  end

  defp check("stream", peer) do
    key = Peer.pick(peer, "sequence", "sequence")
    id = start(peer, "test/count", %{n: 3})

    for sequence <- 1..3, i = sequence - 1 do
      {:stream, 1, %{msg_id: ^id, chunk: %{"i" => ^i}, meta: %{^key => ^sequence}}} =
        Peer.read(peer)
    end

    {:stream_end, 1, %{msg_id: ^id}} = Peer.read(peer)
    id = start(peer, "test/count", %{})
    {:stream_error, 1, %{msg_id: ^id, code: "INVALID_INPUT", error: _}} = Peer.read(peer)
  end

  defp check("discovery", peer) do
    Peer.push(peer, :discover, %{msg_id: "d", scope: :all})
    {:discover_reply, 1, %{msg_id: "d", entries: entries}} = Peer.read(peer)
    %{kind: :call, doc: nil} = Enum.find(entries, &(&1.route == "test/echo"))
  end

  # The service calls back first for a cast, and then for a call.
  defp check("callback", peer) do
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

  # The library cannot decode any close frame, and goes by the status.
  defp check("bad_input", peer) do
    :ok = WebSocket.write(peer.socket, <<131, 108, 0xFFFFFFFF::32>>)
    {:ok, frame} = WebSocket.read(peer.socket)
    {:close, reason, _} = :erlang.binary_to_term(frame)
    "invalid_frame" = Atom.to_string(reason)
    {:closed, 1002} = Peer.read(peer)
  end

  # The library makes an exception's message of both fields.
  defp check("stream_error", peer) do
    id = start(peer, "test/fail_stream", %{path: "p"})
    {:stream_error, 1, %{msg_id: ^id, code: code, error: error}} = Peer.read(peer)
    "NO_FILE: no such file" = "#{code}: #{error}"
  end

  # The library sends whatever map a handler returns, with its route. The service casts it back.
  defp check("notification", peer) do
    Peer.push(peer, :notify, %{:route => :jobs, :done => 3, "by" => :ada, 1 => self()})
    {:discover, 1, %{msg_id: id}} = Peer.read(peer)
    Peer.push(peer, :discover_reply, %{msg_id: id, entries: []})
    {:cast, 1, %{route: "client/heard", args: heard}} = Peer.read(peer)
    %{"route" => "jobs", "done" => 3, "by" => "ada", "1" => nil} = heard
    Peer.push(peer, :notify, %{route: :jobs, data: {:ok, 1}})
    {:cast, 1, %{args: %{"data" => ["ok", 1]}}} = Peer.read(peer)
  end

  # The library's client reads nothing while a handler runs.
  defp check("slow_handler", peer) do
    id = start(peer, "test/callback", 21)
    {:discover, 1, %{msg_id: discovery}} = Peer.read(peer)
    Peer.push(peer, :discover_reply, %{msg_id: discovery, entries: []})
    {:call, 1, %{msg_id: back, args: 21}} = Peer.read(peer)
    Process.sleep(@busy)
    Peer.push(peer, :reply, %{msg_id: back, result: 42})
    {:reply, 1, %{msg_id: ^id, result: 42}} = Peer.read(peer)
  end

  # A client with no router ignores discovery.
  defp check("no_router", peer) do
    start(peer, "test/callback", 21)
    {:discover, 1, _} = Peer.read(peer)
    {:call, 1, %{route: "client/double"}} = Peer.read(peer)
  end

  defp double(peer) do
    {:call, 1, %{msg_id: id, route: :"client/double", args: 21}} = Peer.read(peer)
    Peer.push(peer, :reply, %{msg_id: id, result: 42})
  end
end
