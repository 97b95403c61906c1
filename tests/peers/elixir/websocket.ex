defmodule WebSocket do
  @moduledoc "As much of RFC 6455 as the peer needs. A socket is `{role, port}`."

  @subprotocol "rpc_ex.etf.v1"
  @patience 20_000
  @options [:binary, active: false, nodelay: true]

  def connect(url) do
    %URI{host: host, port: port} = URI.parse(url)
    {:ok, tcp} = :gen_tcp.connect(String.to_charlist(host), port, @options, @patience)
    key = Base.encode64(:crypto.strong_rand_bytes(16))

    write_head(tcp, "GET / HTTP/1.1", [
      "Host: #{host}:#{port}",
      "Sec-WebSocket-Version: 13",
      "Sec-WebSocket-Key: #{key}"
    ])

    proof = proof(key)
    %{"sec-websocket-accept" => ^proof, "sec-websocket-protocol" => @subprotocol} = read_head(tcp)
    {:client, tcp}
  end

  def listen do
    {:ok, listener} = :gen_tcp.listen(0, [ip: {127, 0, 0, 1}] ++ @options)
    {:ok, port} = :inet.port(listener)
    {listener, port}
  end

  def upgrade(tcp) do
    %{"sec-websocket-key" => key, "sec-websocket-protocol" => @subprotocol} = read_head(tcp)
    write_head(tcp, "HTTP/1.1 101 Switching Protocols", ["Sec-WebSocket-Accept: #{proof(key)}"])
    {:server, tcp}
  end

  def write(socket, message), do: write_frame(socket, 2, message)

  def close(socket, status, reason \\ ""), do: write_frame(socket, 8, <<status::16>> <> reason)

  @doc "Returns `{:ok, message}` or `{:closed, status}`, and answers pings meanwhile."
  def read(socket, begun \\ "") do
    case read_frame(socket) do
      {1, opcode, data} when opcode in [0, 2] ->
        {:ok, begun <> data}

      {0, opcode, data} when opcode in [0, 2] ->
        read(socket, begun <> data)

      {1, 9, data} ->
        write_frame(socket, 10, data)
        read(socket, begun)

      {1, 8, <<status::16, _::binary>>} ->
        close(socket, status)
        {:closed, status}

      {:error, _} ->
        {:closed, nil}
    end
  end

  defp proof(key),
    do: Base.encode64(:crypto.hash(:sha, key <> "258EAFA5-E914-47DA-95CA-C5AB0DC85B11"))

  defp write_head(tcp, first, headers) do
    shared = [
      "Upgrade: websocket",
      "Connection: Upgrade",
      "Sec-WebSocket-Protocol: #{@subprotocol}"
    ]

    :ok = :gen_tcp.send(tcp, Enum.map([first | headers] ++ shared ++ [""], &[&1, "\r\n"]))
  end

  defp read_head(tcp) do
    :ok = :inet.setopts(tcp, packet: :line)
    lines = Stream.repeatedly(fn -> :gen_tcp.recv(tcp, 0, @patience) end)
    [_first | headers] = Enum.take_while(lines, fn {:ok, line} -> line != "\r\n" end)
    :ok = :inet.setopts(tcp, packet: :raw)

    Map.new(headers, fn {:ok, line} ->
      [name, value] = String.split(line, ":", parts: 2)
      {String.downcase(name), String.trim(value)}
    end)
  end

  defp write_frame({role, tcp}, opcode, data) do
    size =
      case byte_size(data) do
        size when size < 126 -> <<size::7>>
        size when size < 65_536 -> <<126::7, size::16>>
        size -> <<127::7, size::64>>
      end

    key = if role == :client, do: :crypto.strong_rand_bytes(4), else: ""
    head = <<1::1, 0::3, opcode::4, div(byte_size(key), 4)::1, size::bitstring>>
    :gen_tcp.send(tcp, [head, key, mask(data, key)])
  end

  defp read_frame({_role, tcp}) do
    with {:ok, <<final::1, 0::3, opcode::4, masked::1, size::7>>} <- take(tcp, 2),
         {:ok, long} <- take(tcp, Map.get(%{126 => 2, 127 => 8}, size, 0)),
         {:ok, key} <- take(tcp, 4 * masked),
         {:ok, data} <- take(tcp, if(long == "", do: size, else: :binary.decode_unsigned(long))) do
      {final, opcode, mask(data, key)}
    end
  end

  defp take(_tcp, 0), do: {:ok, ""}
  defp take(tcp, size), do: :gen_tcp.recv(tcp, size, @patience)

  defp mask(data, ""), do: data

  defp mask(data, key) do
    size = byte_size(data)
    :crypto.exor(data, binary_part(:binary.copy(key, div(size, 4) + 1), 0, size))
  end
end
