defmodule Peer do
  @moduledoc """
  RpcEx frames, in the shape of the specification or in that of the rpc_ex library.

  A frame with an atom that such a peer may lack fails the test.
  """

  defstruct [:socket, :shape]

  def shape(name) do
    shape = Map.fetch!(%{"specification" => :specification, "library" => :library}, name)
    Atoms.load(shape)
    shape
  end

  @doc "Returns what the library has in some place, or the specification's atom, given as text."
  def pick(%Peer{shape: :library}, library, _specified), do: library
  def pick(_peer, _library, specified), do: String.to_existing_atom(specified)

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
  def read(peer) do
    with {:ok, message} <- WebSocket.read(peer.socket),
         {:heartbeat, 1, _} <- decode(peer, message) do
      read(peer)
    end
  end

  defp decode(%Peer{socket: {role, _}, shape: shape}, message) do
    frame = :erlang.binary_to_term(message, [:safe])

    case Enum.uniq(Atoms.used(frame)) -- Atoms.known(shape, role, elem(frame, 0)) do
      [] -> frame
      lacking -> raise "a #{role} may lack the atoms #{inspect(lacking)} of #{inspect(frame)}"
    end
  end
end
