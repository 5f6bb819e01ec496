//! The fields of a query string or of a posted form.

use std::collections::BTreeMap;

use axum::body::Body;
use axum::http::HeaderMap;
use axum::http::header::{HOST, ORIGIN};
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use serde::Serialize;
use url::form_urlencoded;

use super::failure::Failure;
use crate::web::listener::Limits;
use crate::web::request::{self, header};

const MAX_FORM_BYTES: usize = 64 * 1024;

/// Decoded fields by name. A field that is missing reads as empty.
#[derive(Default, Serialize)]
pub struct Fields(BTreeMap<String, String>);

impl Fields {
    /// Parses `application/x-www-form-urlencoded` text.
    pub fn parse(encoded: &[u8]) -> Self {
        Self(form_urlencoded::parse(encoded).into_owned().collect())
    }

    /// Reads a posted form, and refuses it if the browser says that another site sent it.
    pub async fn read_form(headers: &HeaderMap, body: Body) -> Result<Self, Failure> {
        let limits = Limits {
            max_body: MAX_FORM_BYTES,
            ..Limits::default()
        };
        let encoded = request::read_body(headers, body, limits)
            .await
            .map_err(Failure::bad_request)?;

        if !is_same_origin(headers) {
            return Err(Failure::forbidden("this form came from another site"));
        }
        Ok(Self::parse(&encoded))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0.keys().map(String::as_str)
    }

    /// A field's value, with any white space around it.
    pub fn untrimmed(&self, name: &str) -> &str {
        self.0.get(name).map_or("", String::as_str)
    }

    /// A field's value, without white space around it.
    pub fn text(&self, name: &str) -> &str {
        self.untrimmed(name).trim()
    }

    /// A field's trimmed value, or `None` if the field was left empty.
    pub fn optional(&self, name: &str) -> Option<&str> {
        Some(self.text(name)).filter(|text| !text.is_empty())
    }

    /// The items of a field that is a comma-separated list.
    pub fn list(&self, name: &str) -> Vec<String> {
        self.text(name)
            .split(',')
            .map(str::trim)
            .filter(|item| !item.is_empty())
            .map(str::to_owned)
            .collect()
    }

    /// Whether a checkbox is checked. A browser sends only the checked ones.
    pub fn is_checked(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    /// Encodes the fields in `names` as a query string, leaving out those that are empty.
    pub fn to_query(&self, names: &[&str]) -> String {
        let mut query = form_urlencoded::Serializer::new(String::new());
        for name in names {
            if let Some(value) = self.optional(name) {
                query.append_pair(name, value);
            }
        }
        query.finish()
    }
}

/// Returns whether a request comes from one of the console's own pages, as far as its headers say.
///
/// `Sec-Fetch-Site` decides if it is present, and otherwise `Origin`. A request with neither
/// header passes.
fn is_same_origin(headers: &HeaderMap) -> bool {
    if let Some(site) = header(headers, "sec-fetch-site") {
        return site == "same-origin";
    }
    let Some(origin) = header(headers, ORIGIN) else {
        return true;
    };
    match origin.split_once("://") {
        Some((_scheme, origin_host)) => header(headers, HOST) == Some(origin_host),
        None => false,
    }
}

/// Percent-encodes text for use as one segment of a path, or as one value in a query string.
pub fn url_escape(text: &str) -> String {
    utf8_percent_encode(text, NON_ALPHANUMERIC).to_string()
}
