Code.require_file("websocket.exs", __DIR__)

defmodule Peer do
  @moduledoc """
  RpcEx frames, in the shape of the specification or in that of the rpc_ex library.

  Frames are decoded with `:safe`, so one with an atom that this VM lacks fails the test.
  That is why no script here spells out an atom that only the specification has.
  """

  defstruct [:socket, :shape]

  @specified ~w(bad_route over_capacity internal ts event caller id role client server)

  def shape("specification") do
    Enum.each(@specified, &String.to_atom/1)
    :specification
  end

  def shape("library") do
    false = Enum.any?(~w(bad_route over_capacity), &atom_exists?/1)
    :library
  end

  @doc "Returns the library's reason, or the specification's, whose name is given as text."
  def reason(%Peer{shape: :library}, library, _specified), do: library
  def reason(_peer, _library, specified), do: String.to_existing_atom(specified)

  def parameters do
    %{
      protocol_version: 1,
      compression: :enabled,
      capabilities: [:calls, :casts, :discover, :notify]
    }
  end

  def greet(%Peer{shape: :library} = peer, kind, payload), do: write(peer, {kind, 1, payload})
  def greet(peer, kind, payload), do: write(peer, {kind, payload})

  def push(peer, kind, payload), do: write(peer, {kind, 1, payload})

  @doc "The specification's options give Latin-1 atoms, and the others what OTP 26 writes by default."
  def write(peer, term, options \\ [compressed: 6, minor_version: 1]) do
    :ok = WebSocket.write(peer.socket, :erlang.term_to_binary(term, options))
  end

  @doc "Returns the next frame that is not a heartbeat, or `{:closed, status}`."
  def read(%Peer{shape: shape} = peer) do
    with {:ok, message} <- WebSocket.read(peer.socket),
         {:heartbeat, 1, _} when shape == :specification <-
           :erlang.binary_to_term(message, [:safe]) do
      read(peer)
    end
  end

  defp atom_exists?(name) do
    is_atom(String.to_existing_atom(name))
  rescue
    ArgumentError -> false
  end
end
