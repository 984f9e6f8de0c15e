//! What librdkafka says by itself: its log lines, and why its connections fail.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::KafkaError as ClientError;
use rdkafka::types::RDKafkaErrorCode as Code;

/// What librdkafka's own messages are logged under. Filters in `RUST_LOG` name it.
pub const CLIENT_LOG_TARGET: &str = "eligd::kafka::client";

/// Sends librdkafka's own messages to the log.
#[derive(Clone, Copy, Default)]
pub struct Logs;

/// Every client repeats a warning at every retry, so each kind is let through once a minute.
fn is_news(facility: &str) -> bool {
    static WARNED: Mutex<BTreeMap<String, Instant>> = Mutex::new(BTreeMap::new());
    let mut warned = WARNED.lock();
    if warned.get(facility).is_some_and(|at| at.elapsed() < Duration::from_secs(60)) {
        return false;
    }
    warned.insert(facility.into(), Instant::now());
    true
}

impl ClientContext for Logs {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // One list of properties serves consumers and producers, so each sees some for the other.
        let is_warning = level as i32 <= RDKafkaLogLevel::Warning as i32 && facility != "CONFWARN";
        if is_warning && is_news(facility) {
            tracing::warn!(target: CLIENT_LOG_TARGET, facility, "{message}");
        } else {
            tracing::debug!(target: CLIENT_LOG_TARGET, facility, "{message}");
        }
    }

    fn error(&self, error: ClientError, reason: &str) {
        if error.rdkafka_error_code() != Some(Code::PartitionEOF) {
            tracing::debug!(target: CLIENT_LOG_TARGET, %error, "{reason}");
        }
    }
}

impl ConsumerContext for Logs {}

/// Why a connection failed, in librdkafka's words.
pub(super) struct Complaint {
    code: Code,
    pub reason: String,
}

impl Complaint {
    /// The settings that are the likely cause.
    pub fn remedy(&self) -> &'static str {
        let says = |words: &str| self.reason.to_lowercase().contains(words);
        match self.code {
            Code::SSL if says("certificate verify failed") => {
                "set ssl.ca.location in [kafka.properties] to the CA that signed the brokers' \
                 certificates, and use the host names that those hold"
            }
            Code::SSL => {
                "check security.protocol and the ssl properties in [kafka.properties], and that \
                 the port speaks TLS"
            }
            Code::Authentication if says("token") => {
                "check the sasl.oauthbearer properties in [kafka.properties]"
            }
            Code::Authentication => {
                "check sasl.mechanism, sasl.username and sasl.password in [kafka.properties]"
            }
            Code::Resolve => "check the host names in kafka.brokers",
            _ if says("connection refused") => "check kafka.brokers, and that the brokers run",
            _ => {
                "if the port expects TLS or SASL, set security.protocol in [kafka.properties]; \
                 otherwise check kafka.brokers"
            }
        }
    }
}

/// Logs like [`Logs`], and keeps the best complaint. A failed call itself says only "timed out".
#[derive(Default)]
pub(super) struct Complaints(Mutex<Option<Complaint>>);

impl Complaints {
    pub fn take(&self) -> Option<Complaint> {
        self.0.lock().take()
    }

    fn keep(&self, code: Code, reason: &str) {
        // A failed login or handshake explains the lost connections around it.
        let is_specific = |code| matches!(code, Code::SSL | Code::Authentication);
        let mut kept = self.0.lock();
        if is_specific(code) || !kept.as_ref().is_some_and(|kept| is_specific(kept.code)) {
            *kept = Some(Complaint { code, reason: reason.into() });
        }
    }
}

/// A failure is logged before it is reported with its code, and a call can time out in between.
fn code_of_logged_failure(reason: &str) -> Code {
    if reason.contains("certificate verify failed") {
        Code::SSL
    } else if reason.contains("SASL authentication error")
        || reason.contains("mechanism handshake failed")
    {
        Code::Authentication
    } else {
        Code::BrokerTransportFailure
    }
}

impl ClientContext for Complaints {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // A broker that hangs up is reported only here.
        if facility == "FAIL" {
            let reason = message.split_once("]: ").map_or(message, |(_thread, reason)| reason);
            self.keep(code_of_logged_failure(reason), reason);
        }
        Logs.log(level, facility, message);
    }

    fn error(&self, error: ClientError, reason: &str) {
        match error.rdkafka_error_code() {
            None | Some(Code::AllBrokersDown | Code::PartitionEOF) => {}
            Some(code) => self.keep(code, reason),
        }
        Logs.error(error, reason);
    }
}

impl ConsumerContext for Complaints {}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failure_that_was_only_logged_gets_its_remedy() {
        for (message, setting) in [
            ("SSL handshake failed: certificate verify failed", "ssl.ca.location"),
            ("SASL authentication error: invalid credentials", "sasl.password"),
            ("SASL PLAIN mechanism handshake failed", "sasl.mechanism"),
            ("Disconnected", "security.protocol"),
        ] {
            let complaints = Complaints::default();
            complaints.log(RDKafkaLogLevel::Error, "FAIL", &format!("[thread]: {message}"));
            assert!(complaints.take().unwrap().remedy().contains(setting), "{message}");
        }
    }
}
