//! Connects to PostgreSQL, for the ledger and for snapshot sources alike.

use std::fs::File;
use std::io::Write;
use std::os::fd::AsRawFd;
use std::time::Duration;

use rustix::fs::{MemfdFlags, memfd_create};
use sqlx::postgres::PgConnectOptions;
use sqlx::{ConnectOptions, PgConnection};
use url::Url;

use crate::text::did_you_mean;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

const ROOT_CERTIFICATE_KEYS: [&str; 3] = ["sslrootcert", "ssl-root-cert", "ssl-ca"];
/// The other parameters of a URL that have an effect.
const OTHER_KEYS: [&str; 14] = [
    "sslmode",
    "ssl-mode",
    "sslcert",
    "ssl-cert",
    "sslkey",
    "ssl-key",
    "host",
    "hostaddr",
    "port",
    "dbname",
    "user",
    "password",
    "application_name",
    "options",
];
/// eligd repeats a few statements without end, and the driver frees only those in its cache.
const CACHE_KEY: &str = "statement-cache-capacity";

/// The parameters of a URL that have no effect.
pub fn ignored_parameters(url: &str) -> Vec<String> {
    let Ok(url) = Url::parse(url) else { return Vec::new() };
    let mut ignored = Vec::new();
    for (key, value) in url.query_pairs() {
        let is_known = ROOT_CERTIFICATE_KEYS.contains(&&*key)
            || OTHER_KEYS.contains(&&*key)
            || key.starts_with("options[")
            || (key == CACHE_KEY && value != "0");
        if !is_known {
            ignored.push(key.into_owned());
        }
    }
    ignored
}

/// Fails if a parameter about TLS is misspelt, which would leave the connection weaker than meant.
pub fn check_parameters(url: &str) -> Result<(), String> {
    let known = OTHER_KEYS.into_iter().chain(ROOT_CERTIFICATE_KEYS);
    let about_tls = known.filter(|key| key.starts_with("ssl"));
    for key in ignored_parameters(url) {
        let hint = did_you_mean(&key, about_tls.clone());
        // This one is libpq's, and no misspelling.
        if !hint.is_empty() && key != "sslcrl" {
            return Err(format!("has the unknown parameter {key}{hint}"));
        }
    }
    Ok(())
}

/// A URL that has led to a connection. It is good for more, for as long as this lives.
pub struct Address {
    pub url: String,
    /// The one root certificate that the URL names, if it was picked from several.
    _root_certificate: Option<File>,
}

impl Address {
    /// It has a time limit.
    pub async fn connect(&self) -> sqlx::Result<PgConnection> {
        let options = self.url.parse::<PgConnectOptions>()?.disable_statement_logging();
        let Ok(connected) = tokio::time::timeout(CONNECT_TIMEOUT, options.connect()).await else {
            return Err(silence(CONNECT_TIMEOUT));
        };
        connected
    }
}

/// The error for a server that has not answered in this time.
pub fn silence(waited: Duration) -> sqlx::Error {
    let text = format!("no answer in {} seconds", waited.as_secs());
    sqlx::Error::Io(std::io::Error::new(std::io::ErrorKind::TimedOut, text))
}

/// The driver reads only the first certificate of `sslrootcert`, so this tries each in turn.
pub async fn connect(url: &str) -> sqlx::Result<(PgConnection, Address)> {
    let mut url = Url::parse(url).map_err(sqlx::Error::config)?;
    let mut root_path = std::env::var("PGSSLROOTCERT").ok();
    let pairs: Vec<_> = url.query_pairs().into_owned().collect();
    url.set_query(None);
    for (key, value) in pairs {
        if ROOT_CERTIFICATE_KEYS.contains(&&*key) {
            root_path = Some(value.clone());
        }
        if key != CACHE_KEY || value != "0" {
            url.query_pairs_mut().append_pair(&key, &value);
        }
    }

    let address = Address { url: url.to_string(), _root_certificate: None };
    let first_error = match address.connect().await {
        Err(error @ sqlx::Error::Tls(_)) => error,
        other => return Ok((other?, address)),
    };
    let roots = root_path.and_then(|path| std::fs::read_to_string(path).ok()).unwrap_or_default();
    for root in roots.split_inclusive("-----END CERTIFICATE-----").skip(1) {
        let address = with_root(url.clone(), root)?;
        match address.connect().await {
            Err(sqlx::Error::Tls(_)) => {}
            other => return Ok((other?, address)),
        }
    }
    Err(first_error)
}

/// The driver takes a certificate only as a path, so this one is put in a file in memory.
fn with_root(mut url: Url, certificate: &str) -> std::io::Result<Address> {
    let mut file = File::from(memfd_create("root-certificate", MemfdFlags::CLOEXEC)?);
    file.write_all(certificate.as_bytes())?;
    let path = format!("/proc/self/fd/{}", file.as_raw_fd());
    url.query_pairs_mut().append_pair("sslrootcert", &path);
    Ok(Address { url: url.into(), _root_certificate: Some(file) })
}
