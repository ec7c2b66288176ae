//! Mutual TLS 1.3 with pinned raw public keys (RFC 7250): no certificates, names or expiry.

use std::net::Ipv4Addr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{AlwaysResolvesClientRawPublicKeys, Resumption};
use rustls::crypto::ring::{cipher_suite, kx_group, sign};
use rustls::crypto::{
    CryptoProvider, WebPkiSupportedAlgorithms, verify_tls13_signature_with_raw_key,
};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::server::{AlwaysResolvesServerRawPublicKeys, NoServerSessionStorage};
use rustls::sign::CertifiedKey;
use rustls::version::TLS13;
use rustls::{
    CertificateError, ClientConfig, DigitallySignedStruct, DistinguishedName, Error, ServerConfig,
    SignatureScheme,
};
use socket2::{SockRef, TcpKeepalive};
use tokio::io::BufReader;
use tokio::net::TcpStream;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use crate::error::within;
use crate::stream::{Buffered, WRITE_BYTES};
use crate::{Link, NetError, Peer, PublicKey, SecretKey};

/// rustls asks for 4 KiB at a time, which would be as many system calls.
const READ_BUFFER: usize = 64 << 10;
const PROBE_INTERVAL: Duration = Duration::from_secs(15);

/// One key's end of any number of TLS connections.
#[derive(Clone)]
pub struct Endpoint {
    provider: Arc<CryptoProvider>,
    identity: Arc<CertifiedKey>,
    key: PublicKey,
    callers: Arc<[PublicKey]>,
}

impl Endpoint {
    /// An endpoint that proves `key`, and accepts connections from `callers` only.
    pub fn new(key: &SecretKey, callers: Vec<PublicKey>) -> Self {
        #[expect(deprecated, reason = "ring has no post-quantum key exchange, as the docs say")]
        let provider = Arc::new(CryptoProvider {
            // The fastest suite on any CPU with AES instructions, which the PRG wants anyway.
            cipher_suites: vec![cipher_suite::TLS13_AES_128_GCM_SHA256],
            kx_groups: vec![kx_group::X25519],
            ..rustls::crypto::ring::default_provider()
        });
        let signer = sign::any_eddsa_type(&key.to_der().into()).expect("the key is well formed");
        let identity = Arc::new(CertifiedKey::new(vec![key.public().to_der().into()], signer));
        Self { provider, identity, key: key.public(), callers: callers.into() }
    }

    /// The key that this endpoint proves.
    pub fn key(&self) -> PublicKey {
        self.key
    }

    /// Secures an outgoing connection to `peer`, who must prove `key`. If `peer` refuses this
    /// endpoint's key, the first receive says so.
    pub async fn connect(
        &self,
        socket: TcpStream,
        peer: Peer,
        key: PublicKey,
        deadline: Duration,
    ) -> Result<Link, NetError> {
        let identity = AlwaysResolvesClientRawPublicKeys::new(Arc::clone(&self.identity));
        let pinned = Pinned::new([key].into(), &self.provider);
        let mut config = ClientConfig::builder_with_provider(Arc::clone(&self.provider))
            .with_protocol_versions(&[&TLS13])
            .expect("the suite is one of TLS 1.3")
            .dangerous()
            .with_custom_certificate_verifier(pinned.clone())
            .with_client_cert_resolver(Arc::new(identity));
        config.resumption = Resumption::disabled();
        // An address as the name is not sent, and the verifier ignores it.
        let name = ServerName::from(Ipv4Addr::UNSPECIFIED);
        let handshake = TlsConnector::from(Arc::new(config)).connect(name, prepare(socket, peer)?);
        let mut stream =
            within(deadline, peer, handshake).await.map_err(|error| pinned.explain(error))?;
        stream.get_mut().1.set_buffer_limit(Some(WRITE_BYTES));
        Ok(Link::new(Box::new(TlsStream::from(stream)), peer, deadline))
    }

    /// Secures an incoming connection within `deadline`, and tells which key the caller proved.
    pub async fn accept(
        &self,
        socket: TcpStream,
        deadline: Duration,
    ) -> Result<(PublicKey, Link), NetError> {
        let peer = Peer::Caller;
        // Each connection has a verifier of its own, which remembers the key that it refused.
        let pinned = Pinned::new(Arc::clone(&self.callers), &self.provider);
        let identity = AlwaysResolvesServerRawPublicKeys::new(Arc::clone(&self.identity));
        let mut config = ServerConfig::builder_with_provider(Arc::clone(&self.provider))
            .with_protocol_versions(&[&TLS13])
            .expect("the suite is one of TLS 1.3")
            .with_client_cert_verifier(pinned.clone())
            .with_cert_resolver(Arc::new(identity));
        // Every connection proves its key afresh.
        config.send_tls13_tickets = 0;
        config.session_storage = Arc::new(NoServerSessionStorage {});
        let handshake = TlsAcceptor::from(Arc::new(config)).accept(prepare(socket, peer)?);
        let mut stream =
            within(deadline, peer, handshake).await.map_err(|error| pinned.explain(error))?;
        let session = stream.get_mut().1;
        session.set_buffer_limit(Some(WRITE_BYTES));
        let key = session.peer_certificates().and_then(|keys| PublicKey::from_der(keys.first()?));
        let key = key.ok_or(NetError::UnknownKey { peer, key: None })?;
        Ok((key, Link::new(Box::new(TlsStream::from(stream)), peer, deadline)))
    }
}

fn prepare(socket: TcpStream, peer: Peer) -> Result<BufReader<TcpStream>, NetError> {
    // Probes keep an idle connection known to firewalls, and end one that they have forgotten.
    let probes = TcpKeepalive::new().with_time(PROBE_INTERVAL).with_interval(PROBE_INTERVAL);
    (socket.set_nodelay(true))
        .and_then(|()| SockRef::from(&socket).set_tcp_keepalive(&probes))
        .map_err(|cause| NetError::from_io(peer, cause))?;
    Ok(BufReader::with_capacity(READ_BUFFER, socket))
}

impl Buffered for TlsStream<BufReader<TcpStream>> {
    fn socket(&mut self) -> Option<&mut TcpStream> {
        Some(self.get_mut().0.get_mut())
    }
}

/// Accepts a peer who signs the handshake with one of a list of keys.
#[derive(Debug)]
struct Pinned {
    keys: Arc<[PublicKey]>,
    refused: OnceLock<PublicKey>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl Pinned {
    fn new(keys: Arc<[PublicKey]>, provider: &CryptoProvider) -> Arc<Self> {
        Arc::new(Self {
            keys,
            refused: OnceLock::new(),
            algorithms: provider.signature_verification_algorithms,
        })
    }

    fn check(&self, presented: &CertificateDer) -> Result<(), Error> {
        let key = PublicKey::from_der(presented);
        if key.is_some_and(|key| self.keys.contains(&key)) {
            return Ok(());
        }
        if let Some(key) = key {
            self.refused.get_or_init(|| key);
        }
        Err(CertificateError::ApplicationVerificationFailure.into())
    }

    /// Adds the refused key to the error of a handshake.
    fn explain(&self, error: NetError) -> NetError {
        match error {
            NetError::UnknownKey { peer, .. } => {
                NetError::UnknownKey { peer, key: self.refused.get().copied() }
            }
            other => other,
        }
    }
}

/// The methods that rustls's two verifier traits have in common.
macro_rules! verify_signatures {
    () => {
        fn verify_tls12_signature(
            &self,
            _: &[u8],
            _: &CertificateDer,
            _: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            Err(rustls::PeerIncompatible::Tls12NotOffered.into())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            key: &CertificateDer,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, Error> {
            let key = key.as_ref().into();
            verify_tls13_signature_with_raw_key(message, &key, signature, &self.algorithms)
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            vec![SignatureScheme::ED25519]
        }

        fn requires_raw_public_keys(&self) -> bool {
            true
        }
    };
}

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        key: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        self.check(key).map(|()| ServerCertVerified::assertion())
    }

    verify_signatures!();
}

impl ClientCertVerifier for Pinned {
    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        key: &CertificateDer,
        _: &[CertificateDer],
        _: UnixTime,
    ) -> Result<ClientCertVerified, Error> {
        self.check(key).map(|()| ClientCertVerified::assertion())
    }

    verify_signatures!();
}
