defmodule RpcEx.Client do
  @moduledoc """
  Enough of the library's interface to run the manual's example.

  As there, `start_link/1` returns before the connection is made, and a call is
  refused until then. Here the first always is, so the example cannot pass by luck.
  """

  def start_link(url: url), do: Agent.start_link(fn -> {:connecting, url} end)

  def call(client, route, args: args) do
    Agent.get_and_update(client, fn
      {:connecting, url} -> {{:error, :not_connected}, Client.connect(:library, url)}
      peer -> {{:ok, Client.result(peer, route, args), %{}}, peer}
    end)
  end
end
