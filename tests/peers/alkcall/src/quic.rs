//! Carries alkcall, which has no transport of its own, over quinn.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use alkcall::core::types::{BiStream, BidiStreamSource, Connection, StreamError};
use async_trait::async_trait;
use quinn::crypto::rustls::{QuicClientConfig, QuicServerConfig};
use quinn::rustls::pki_types::{pem::PemObject, CertificateDer, PrivateKeyDer};
use quinn::rustls::{crypto::ring, version::TLS13};
use quinn::{rustls, ConnectionError, Endpoint, RecvStream, SendStream};

use crate::Fallible;

const ALPN: &[u8] = b"alk/call";
const LOOPBACK: (Ipv4Addr, u16) = (Ipv4Addr::LOCALHOST, 0);

pub async fn accept(identity: &str) -> Fallible<Connection> {
    let mut tls = rustls::ServerConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .with_no_client_auth()
        .with_single_cert(
            vec![CertificateDer::from_pem_file(identity)?],
            PrivateKeyDer::from_pem_file(identity)?,
        )?;
    tls.alpn_protocols = vec![ALPN.into()];
    let config = quinn::ServerConfig::with_crypto(Arc::new(QuicServerConfig::try_from(tls)?));
    let endpoint = Endpoint::server(config, LOOPBACK.into())?;
    println!("{}", endpoint.local_addr()?);
    let incoming = endpoint.accept().await.ok_or("the endpoint closed")?;
    Ok(Connection::from_source(Quic(incoming.await?), ALPN.into()))
}

pub async fn dial(identity: &str, address: &str) -> Fallible<Connection> {
    let mut roots = rustls::RootCertStore::empty();
    roots.add(CertificateDer::from_pem_file(identity)?)?;
    let mut tls = rustls::ClientConfig::builder_with_provider(provider())
        .with_protocol_versions(&[&TLS13])?
        .with_root_certificates(roots)
        .with_no_client_auth();
    tls.alpn_protocols = vec![ALPN.into()];
    let config = quinn::ClientConfig::new(Arc::new(QuicClientConfig::try_from(tls)?));
    let endpoint = Endpoint::client(LOOPBACK.into())?;
    let connecting = endpoint.connect_with(config, address.parse()?, "localhost")?;
    Ok(Connection::from_source(
        Quic(connecting.await?),
        ALPN.into(),
    ))
}

#[expect(
    deprecated,
    reason = "ring has no post-quantum algorithms, but is quick to build"
)]
fn provider() -> Arc<rustls::crypto::CryptoProvider> {
    ring::default_provider().into()
}

struct Quic(quinn::Connection);

#[async_trait]
impl BidiStreamSource for Quic {
    async fn accept_bi(&self) -> Result<BiStream, StreamError> {
        join(self.0.accept_bi().await)
    }

    async fn open_bi(&self) -> Result<BiStream, StreamError> {
        join(self.0.open_bi().await)
    }

    fn remote_addr(&self) -> Option<SocketAddr> {
        Some(self.0.remote_address())
    }

    fn close(&self, code: u32, reason: &str) {
        self.0.close(code.into(), reason.as_bytes());
    }
}

fn join(
    halves: Result<(SendStream, RecvStream), ConnectionError>,
) -> Result<BiStream, StreamError> {
    let (send, receive) = halves.map_err(|_| StreamError::ConnectionClosed)?;
    Ok(BiStream::from_joined(receive, send))
}
