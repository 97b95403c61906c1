defmodule Atoms do
  @moduledoc """
  The atoms that a peer is sure to have when a frame reaches it.

  rpc_ex loads its modules as it needs them, so a fresh VM lacks some of its own
  atoms. Our checks spell out atoms too, which makes them exist here whether or not
  the library would have them. So frames are held to these lists, as well as to `:safe`.
  """

  @erlang ~w(nil true false all args call cast chunk close code data disabled enabled error
             internal_error meta notify reason reply result scope stream stream_end
             stream_error timeout)

  @greeting @erlang ++
              ~w(calls capabilities casts compression detail discover encoding hello msg_id
                 protocol_version welcome)

  @server @greeting ++ ~w(etf route supported_encodings timeout_ms)

  @client @server ++ ~w(discover_reply doc entries kind)

  @specified @client ++
               ~w(authentication_failed bad_route caller client event heartbeat id internal
                  invalid_frame over_capacity role sequence server ts unauthorized)

  @doc "A dialer cannot know the server's shape, so its hello is held to the library's atoms."
  def known(_shape, :server, :hello), do: @greeting
  def known(:library, :server, _kind), do: @server
  def known(:library, :client, _kind), do: @client
  def known(:specification, _role, _kind), do: @specified

  def load(:specification), do: Enum.each(@specified, &String.to_atom/1)
  def load(:library), do: Enum.each(@client, &String.to_atom/1)

  @doc "Returns the names of a frame's atoms, less those that an application chose."
  def used(term) when is_atom(term), do: [Atom.to_string(term)]
  def used(term) when is_tuple(term), do: used(Tuple.to_list(term))
  def used(term) when is_list(term), do: Enum.flat_map(term, &used/1)

  def used(term) when is_map(term) do
    Enum.flat_map(term, fn
      {key, _} when key in [:route, :args, :result, :chunk] -> used(key)
      pair -> used(pair)
    end)
  end

  def used(_term), do: []
end
