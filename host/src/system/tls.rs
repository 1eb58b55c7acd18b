//! TLS for the connections that a node makes: to PostgreSQL and to other nodes.

use crate::model::{Error, ErrorCode, Result};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::{CryptoProvider, WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use std::sync::Arc;

/// Whose certificate to accept.
pub(crate) enum Trust {
    /// Encrypts without knowing the peer, as libpq's `prefer` and `require` do.
    Anyone,
    /// One for the peer's name, signed by an authority in this PEM text or else by a public one.
    Authorities(Option<Vec<u8>>),
    /// Exactly this one.
    Pinned(Vec<u8>),
}

pub(crate) fn provider() -> Arc<CryptoProvider> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, but it builds with only a C compiler")]
    rustls::crypto::ring::default_provider().into()
}

pub(crate) fn client(trust: Trust) -> Result<ClientConfig> {
    let algorithms = provider().signature_verification_algorithms;
    let builder =
        ClientConfig::builder_with_provider(provider()).with_safe_default_protocol_versions().map_err(unusable)?;
    let pinned = match trust {
        Trust::Anyone => None,
        Trust::Pinned(certificate) => Some(certificate),
        Trust::Authorities(pem) => return Ok(builder.with_root_certificates(roots(pem)?).with_no_client_auth()),
    };
    Ok(builder.dangerous().with_custom_certificate_verifier(Arc::new(Pin { pinned, algorithms })).with_no_client_auth())
}

fn roots(pem: Option<Vec<u8>>) -> Result<RootCertStore> {
    let Some(pem) = pem else { return Ok(webpki_roots::TLS_SERVER_ROOTS.iter().cloned().collect()) };
    let mut roots = RootCertStore::empty();
    for certificate in
        CertificateDer::pem_slice_iter(commutant_analyzer::decode_text(&pem).map_err(unusable)?.as_bytes())
    {
        roots.add(certificate.map_err(unusable)?).map_err(unusable)?;
    }
    if roots.is_empty() { Err(unusable("the file of authorities has no PEM certificate")) } else { Ok(roots) }
}

fn unusable(cause: impl std::fmt::Display) -> Error {
    ErrorCode::InvalidRequest.error(format_args!("cannot set up TLS: {cause}"))
}

/// Checks that the peer holds the key of its certificate, and that this is the pinned one if there is one.
#[derive(Debug)]
struct Pin {
    pinned: Option<Vec<u8>>,
    algorithms: WebPkiSupportedAlgorithms,
}

impl ServerCertVerifier for Pin {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        _: &[CertificateDer<'_>],
        _: &ServerName<'_>,
        _: &[u8],
        _: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        match self.pinned.as_deref().is_none_or(|pinned| pinned == &**certificate) {
            true => Ok(ServerCertVerified::assertion()),
            false => Err(CertificateError::ApplicationVerificationFailure.into()),
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls12_signature(message, certificate, signed, &self.algorithms)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        verify_tls13_signature(message, certificate, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
