//! The URL of a database, with its settings for TLS.

use crate::model::{ErrorCode, Result};
use crate::system::tls;
use percent_encoding::percent_decode_str;

/// Reads a URL as libpq would. The driver knows neither `sslrootcert` nor the modes that verify.
pub(super) fn parse(url: &str) -> Result<(tokio_postgres::Config, tls::Trust)> {
    let bad = |cause: &dyn std::fmt::Display| {
        ErrorCode::InvalidRequest.error(format_args!("cannot use the store's URL: {cause}"))
    };
    if !url.starts_with("postgres://") && !url.starts_with("postgresql://") {
        return Err(bad(&"it must look like postgres://user@host/database"));
    }
    let (base, query) = url.split_once('?').unwrap_or((url, ""));
    let (mut kept, mut trust) = (Vec::new(), tls::Trust::Anyone);
    for pair in query.split('&').filter(|pair| !pair.is_empty()) {
        match pair.split_once('=') {
            Some(("sslrootcert", file)) => {
                let file = percent_decode_str(file).decode_utf8_lossy();
                let pem = std::fs::read(&*file).map_err(|error| bad(&format_args!("cannot read {file}: {error}")))?;
                trust = tls::Trust::Authorities(Some(pem));
            }
            Some(("sslmode", "verify-full" | "verify-ca")) => {
                kept.push("sslmode=require");
                if matches!(trust, tls::Trust::Anyone) {
                    trust = tls::Trust::Authorities(None);
                }
            }
            _ => kept.push(pair),
        }
    }
    let parsed = format!("{base}?{}", kept.join("&")).parse::<tokio_postgres::Config>();
    let mut config = parsed.map_err(|error| bad(&std::error::Error::source(&error).unwrap_or(&error)))?;
    if let (None, Ok(password)) = (config.get_password(), std::env::var("PGPASSWORD")) {
        config.password(password);
    }
    Ok((config, trust))
}
