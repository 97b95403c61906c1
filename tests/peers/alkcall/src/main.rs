//! The crate `alkcall` as a peer, for one connection on loopback.
//!
//! `alkcall-peer listen IDENTITY` prints its address, and `alkcall-peer dial IDENTITY ADDRESS`
//! connects to one. IDENTITY is the listener's PEM file. It exits when its standard input ends.

mod operations;
mod quic;
mod relay;

use std::sync::Arc;
use std::{env, io, process, thread};

use alkcall::core::auth::NoopIdentityProvider;
use alkcall::protocol::connection::CallConnection;
use alkcall::protocol::dispatch::Dispatcher;
use alkcall::registry::discovery::install_bootstrap_discovery;
use alkcall::registry::registration::OperationRegistry;

type Fallible<T> = Result<T, Box<dyn std::error::Error>>;

#[tokio::main(flavor = "current_thread")]
async fn main() -> Fallible<()> {
    thread::spawn(|| {
        let ended = io::copy(&mut io::stdin(), &mut io::sink());
        process::exit(ended.is_err().into());
    });

    let arguments: Vec<String> = env::args().skip(1).collect();
    let connection = match arguments.as_slice() {
        [role, identity] if role == "listen" => quic::accept(identity).await?,
        [role, identity, address] if role == "dial" => quic::dial(identity, address).await?,
        _ => return Err("usage: alkcall-peer listen IDENTITY | dial IDENTITY ADDRESS".into()),
    };
    let connection = Arc::new(CallConnection::new(connection));

    let registry = Arc::new(OperationRegistry::new());
    install_bootstrap_discovery(&registry)?;
    operations::register(&registry)?;
    relay::register(&registry, &connection)?;
    Dispatcher::new(registry, Arc::new(NoopIdentityProvider))
        .run_loop(connection)
        .await;
    Ok(())
}
