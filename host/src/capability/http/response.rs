//! What a server answered, as scripts get it: with its body as text, or as bytes.

use std::collections::BTreeMap;

use ureq_proto::http::{HeaderName, response};

use super::content;
use crate::Context;

/// What a server answered, whatever the status.
#[derive(Clone, Debug, PartialEq, crate::Data)]
#[non_exhaustive]
pub struct Response {
    /// Such as 200 or 404.
    pub status: u16,
    /// Names are in lower case. The values of a repeated header are joined by `, `, and those of
    /// `set-cookie` by line breaks.
    pub headers: BTreeMap<String, String>,
    /// The body as text.
    pub body: String,
}

/// What a server answered, with a body that need not be text.
#[derive(Clone, Debug, PartialEq, crate::Data)]
#[lozenge(methods)]
#[non_exhaustive]
pub struct BytesResponse {
    /// Such as 200 or 404.
    pub status: u16,
    /// Each value of each header, in the order of their arrival. Names are in lower case.
    pub headers: BTreeMap<String, Vec<String>>,
    /// The body, decompressed if it came in `gzip` or `deflate`.
    pub body: Vec<u8>,
}

impl BytesResponse {
    pub(super) fn new(
        head: &response::Parts,
        body: Vec<u8>,
        context: Context<'_>,
    ) -> anyhow::Result<BytesResponse> {
        let values = |name: &HeaderName| {
            let values = head.headers.get_all(name).iter();
            values.map(|it| String::from_utf8_lossy(it.as_bytes()).into_owned()).collect()
        };
        let headers = head.headers.keys().map(|name| (name.to_string(), values(name))).collect();
        let body = content::decompressed(&head.headers, body, context)?;
        Ok(BytesResponse { status: head.status.as_u16(), headers, body })
    }

    pub(super) fn into_text(self, context: Context<'_>) -> anyhow::Result<Response> {
        let body = content::text(self.charset(), self.body, context)?;
        let joined = |(name, values): (String, Vec<String>)| {
            // A cookie's date has a comma of its own.
            let value = values.join(if name == "set-cookie" { "\n" } else { ", " });
            (name, value)
        };
        let headers = self.headers.into_iter().map(joined).collect();
        Ok(Response { status: self.status, headers, body })
    }

    fn charset(&self) -> Option<String> {
        content::charset(self.headers.get("content-type")?.last()?)
    }
}

#[crate::methods]
impl BytesResponse {
    /// The body as text, decoded as that of a `Response` is.
    fn text(self, context: Context<'_>) -> anyhow::Result<String> {
        content::text(self.charset(), self.body, context)
    }
}
