//! The value of an `Authorization` header.

use base64::prelude::{BASE64_STANDARD, Engine as _};
use subtle::ConstantTimeEq;

/// A bearer token, or the password of basic authentication, which is all that a browser or
/// Grouper can send.
fn credential(header: &str) -> Option<Vec<u8>> {
    let (scheme, value) = header.split_once(' ')?;
    if scheme.eq_ignore_ascii_case("bearer") {
        return Some(value.trim().into());
    }
    if !scheme.eq_ignore_ascii_case("basic") {
        return None;
    }
    let pair = BASE64_STANDARD.decode(value.trim()).ok()?;
    pair.splitn(2, |&byte| byte == b':').nth(1).map(Into::into)
}

/// Whether the header carries this secret. How long it takes tells nothing of the secret's text.
pub fn proves(header: &str, secret: &str) -> bool {
    credential(header).is_some_and(|given| given.ct_eq(secret.as_bytes()).into())
}
