//! The operations that test alkcall as a handler.

use std::sync::Arc;
use std::time::Duration;

use alkcall::core::Capabilities;
use alkcall::protocol::wire::{CallError, ResponseEnvelope};
use alkcall::registry::registration::{
    make_handler, make_sink_handler, make_streaming_handler, HandlerKind, HandlerRegistration,
    OperationProvenance, OperationRegistry, PublishStream,
};
use alkcall::registry::spec::{
    AccessControl, ErrorDefinition, OperationSpec, OperationType, Visibility,
};
use futures::{stream, Future, Stream, StreamExt};
use serde_json::{json, Value};
use tokio::sync::{mpsc, Mutex};

pub type Outcome = Result<Value, CallError>;
/// Tells `peer/event` what has become of a handler.
type Events = mpsc::UnboundedSender<&'static str>;

pub fn register(registry: &OperationRegistry) -> Result<(), String> {
    let (events, received) = mpsc::unbounded_channel();
    let received = Arc::new(Mutex::new(received));
    let tick_events = events.clone();

    let mut fail = query("peer/fail", |input| async {
        Err(CallError::new("OUT_OF_PAPER", "the tray is empty", true).with_details(input))
    });
    fail.spec.error_schemas = vec![ErrorDefinition {
        code: "OUT_OF_PAPER".into(),
        description: "Nothing to print on".into(),
        schema: json!({"type": "object"}),
        http_status: Some(503),
    }];
    let mut sum = sink("peer/sum", move |items| sum(items, events.clone()));
    sum.spec.publish_schema = Some(json!({"type": "integer"}));

    [
        fail,
        sum,
        query("peer/echo", |input| async { Ok(input) }),
        subscription("peer/count", |n| stream::iter(0..n.as_u64().unwrap_or(0))),
        subscription("peer/ticks", move |_| ticks(tick_events.clone())),
        query("peer/event", move |_| {
            let received = received.clone();
            async move { Ok(json!(received.lock().await.recv().await)) }
        }),
    ]
    .into_iter()
    .try_for_each(|operation| registry.register(operation))
}

async fn sum(mut items: PublishStream, events: Events) -> Outcome {
    let mut ending = Ending::new(events.clone());
    events.send("started").ok();
    let mut total = 0;
    while let Some(item) = items.next().await {
        total += item?.as_i64().unwrap_or(0);
    }
    ending.event = "finished";
    Ok(json!(total))
}

/// Keeps writing, because alkcall stops a subscription only when a write fails.
fn ticks(events: Events) -> impl Stream<Item = u64> {
    stream::unfold((0, Ending::new(events)), |(i, ending)| async move {
        tokio::time::sleep(Duration::from_millis(5)).await;
        Some((i, (i + 1, ending)))
    })
}

/// Reports on drop, which is all that a cancelled future gets to do.
struct Ending {
    events: Events,
    event: &'static str,
}

impl Ending {
    fn new(events: Events) -> Self {
        let event = "cancelled";
        Self { events, event }
    }
}

impl Drop for Ending {
    fn drop(&mut self) {
        self.events.send(self.event).ok();
    }
}

pub fn query<F>(name: &str, run: impl Fn(Value) -> F + Send + Sync + 'static) -> HandlerRegistration
where
    F: Future<Output = Outcome> + Send + 'static,
{
    let handler = make_handler(move |input, context| reply(context.request_id, run(input)));
    local(name, OperationType::Query, HandlerKind::Once(handler))
}

fn subscription<S>(
    name: &str,
    run: impl Fn(Value) -> S + Send + Sync + 'static,
) -> HandlerRegistration
where
    S: Stream<Item = u64> + Send + 'static,
{
    let handler = make_streaming_handler(move |input, context| {
        run(input).map(move |i| ResponseEnvelope::ok(&context.request_id, json!(i)))
    });
    local(name, OperationType::Sub, HandlerKind::Stream(handler))
}

fn sink<F>(
    name: &str,
    run: impl Fn(PublishStream) -> F + Send + Sync + 'static,
) -> HandlerRegistration
where
    F: Future<Output = Outcome> + Send + 'static,
{
    let handler = make_sink_handler(move |_, context, items| reply(context.request_id, run(items)));
    local(name, OperationType::Pub, HandlerKind::Sink(handler))
}

async fn reply(request_id: String, outcome: impl Future<Output = Outcome>) -> ResponseEnvelope {
    let result = outcome.await;
    ResponseEnvelope { request_id, result }
}

fn local(name: &str, op_type: OperationType, handler: HandlerKind) -> HandlerRegistration {
    let spec = OperationSpec::new(
        name,
        op_type,
        Visibility::External,
        json!({}),
        json!({}),
        vec![],
        AccessControl::default(),
        None,
    );
    let provenance = OperationProvenance::Local;
    HandlerRegistration::new(spec, handler, provenance, None, None, Capabilities::new())
}
