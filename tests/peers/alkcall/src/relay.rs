//! The operations that test alkcall as a caller: each makes a request back over the connection.

use std::sync::Arc;

use alkcall::client::{from_call, FromCallConfig};
use alkcall::protocol::connection::CallConnection;
use alkcall::protocol::wire::{CallError, ResponseEnvelope};
use alkcall::registry::registration::{
    make_sink_handler, make_streaming_handler, HandlerKind, OperationRegistry,
};
use futures::{stream, Future, FutureExt, StreamExt, TryStreamExt};
use serde_json::{json, Value};

use crate::operations::{query, Outcome};

pub fn register(registry: &Arc<OperationRegistry>, peer: &CallConnection) -> Result<(), String> {
    let importer = registry.clone();
    relay(registry, peer, "relay/call", call)?;
    relay(registry, peer, "relay/subscribe", subscribe)?;
    relay(registry, peer, "relay/abort", abort_after_first_item)?;
    relay(registry, peer, "relay/publish", publish)?;
    relay(registry, peer, "relay/import", move |peer, only| {
        import(importer.clone(), peer, only)
    })
}

fn relay<F>(
    registry: &OperationRegistry,
    peer: &CallConnection,
    name: &str,
    run: impl Fn(CallConnection, Value) -> F + Send + Sync + 'static,
) -> Result<(), String>
where
    F: Future<Output = Outcome> + Send + 'static,
{
    let peer = peer.clone();
    registry.register(query(name, move |input| run(peer.clone(), input)))
}

fn operation(order: &Value) -> &str {
    order["operation"].as_str().unwrap_or_default()
}

async fn call(peer: CallConnection, order: Value) -> Outcome {
    let response = peer.call(operation(&order), order["input"].clone()).await;
    response.result
}

async fn subscribe(peer: CallConnection, order: Value) -> Outcome {
    let items = peer
        .subscribe(operation(&order), order["input"].clone())
        .await;
    let outputs = items.map(|item| item.result).try_collect().await?;
    Ok(Value::Array(outputs))
}

async fn abort_after_first_item(peer: CallConnection, order: Value) -> Outcome {
    let mut items = peer
        .subscribe(operation(&order), order["input"].clone())
        .await;
    let first = items.next().await;
    let first = first.ok_or_else(|| CallError::internal("no first item"))?;
    peer.abort(&first.request_id).await;
    first.result
}

/// Sends the elements of the input as the items.
async fn publish(peer: CallConnection, order: Value) -> Outcome {
    let items = order["input"].as_array().cloned().unwrap_or_default();
    let items = Box::pin(stream::iter(items));
    let response = peer.publish(operation(&order), Value::Null, items).await;
    response.result
}

/// Serves the named operations of the peer, or all for null, under `imported/`.
async fn import(registry: Arc<OperationRegistry>, peer: CallConnection, only: Value) -> Outcome {
    let mut config = FromCallConfig::new().with_namespace_prefix("imported");
    config.operation_filter = serde_json::from_value(only)
        .map_err(|error| CallError::invalid_input(error.to_string()))?;
    let imported = from_call(&peer, config)
        .await
        .map_err(|error| CallError::new("IMPORT_FAILED", error.to_string(), false))?;
    let mut names = Vec::new();
    for mut registration in imported {
        registration.handler = with_callers_id(registration.handler);
        names.push(registration.spec.name.clone());
        registry
            .register(registration)
            .map_err(CallError::internal)?;
    }
    Ok(json!(names))
}

/// alkcall's forwarders of streams answer under the ID of the request that they made themselves.
fn with_callers_id(handler: HandlerKind) -> HandlerKind {
    fn readdress(id: String) -> impl Fn(ResponseEnvelope) -> ResponseEnvelope {
        move |response| ResponseEnvelope {
            request_id: id.clone(),
            ..response
        }
    }
    match handler {
        HandlerKind::Once(_) => handler,
        HandlerKind::Stream(forward) => {
            HandlerKind::Stream(make_streaming_handler(move |input, context| {
                let readdress = readdress(context.request_id.clone());
                forward(input, context).map(readdress)
            }))
        }
        HandlerKind::Sink(forward) => {
            HandlerKind::Sink(make_sink_handler(move |input, context, items| {
                let readdress = readdress(context.request_id.clone());
                forward(input, context, items).map(readdress)
            }))
        }
    }
}
