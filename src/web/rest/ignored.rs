//! Collecting the parts of a REST request that had no effect, for the operator.

use std::fmt::Display;

use axum::http::request::Parts;
use axum::http::{HeaderName, Method};
use parking_lot::Mutex;

use super::query::Query;
use super::raw_headers;
use super::resource::Resource;
use crate::model::messaging::incident::{Incident, IncidentKind};
use crate::model::partner::PartnerId;
use crate::service::mmm::Mmm;
use crate::web::send_options;

/// How many ignored parts of one request are listed.
const MAX_LISTED: usize = 16;
/// The longest name of a field, a parameter or a header that is listed.
const MAX_NAME_BYTES: usize = 48;
/// The most digits in a name that is listed. A name with more may be a code or a token.
const MAX_NAME_DIGITS: usize = 2;
/// The start of the names of parlayd's own request headers, in lower case.
const OWN_HEADER_PREFIX: &str = "parlayd-";

/// The fields, query parameters and headers that a request was carried out without.
///
/// It holds names and never values. A request with nothing to ignore takes no lock and allocates
/// nothing here.
#[derive(Default)]
pub struct IgnoredParts {
    descriptions: Mutex<Vec<String>>,
}

impl IgnoredParts {
    /// Adds a part by its description, which must hold no message text and no secret.
    pub fn add(&self, description: impl Display) {
        let mut descriptions = self.descriptions.lock();
        // One description beyond the limit shows that the list is incomplete.
        if descriptions.len() > MAX_LISTED {
            return;
        }
        let description = description.to_string();
        if !descriptions.contains(&description) {
            descriptions.push(description);
        }
    }

    /// Adds a field of the body. `parent` is the object that holds the field, unless the field is
    /// at the top level of its document.
    pub fn add_field(&self, parent: Option<&str>, name: &str) {
        let name = shown_name(name);
        match parent {
            Some(parent) => self.add(format_args!("the field {parent}.{name}")),
            None => self.add(format_args!("the field {name}")),
        }
    }

    /// Adds the query parameters that the request's handler has not read.
    pub fn add_unread_parameters(&self, query: &Query) {
        for name in query.unread_names() {
            self.add(format_args!("the query parameter {}", shown_name(name)));
        }
    }

    /// Adds the `Parlayd-` headers that the handler of a request for `resource` does not read.
    pub fn add_unread_headers(&self, parts: &Parts, resource: Resource) {
        let read_by_handler: &[&[&str]] = match (&parts.method, resource) {
            (&Method::POST, Resource::Requests { .. }) => {
                &[&send_options::HEADER_NAMES, &raw_headers::HEADER_NAMES]
            }
            (&Method::POST, Resource::VvmSms) => &[&send_options::HEADER_NAMES],
            _ => &[],
        };

        for name in parts.headers.keys().map(HeaderName::as_str) {
            let mut read_names = read_by_handler.iter().copied().flatten();
            if name.starts_with(OWN_HEADER_PREFIX)
                && !read_names.any(|read| read.eq_ignore_ascii_case(name))
            {
                self.add(format_args!("the header {}", shown_name(name)));
            }
        }
    }

    /// Records one incident that lists the parts, unless nothing was ignored. `operation` says what
    /// the request has asked for.
    pub fn record(self, mmm: &Mmm, partner: &PartnerId, operation: &str) {
        if let Some(list) = self.into_list() {
            let detail = format!("{operation} was carried out without {list}");
            let incident = Incident::new(IncidentKind::IgnoredField, detail);
            mmm.record_incident(incident.with_partner(partner));
        }
    }

    /// Returns the parts as a list in words, or `None` if nothing was ignored.
    pub fn into_list(self) -> Option<String> {
        let mut descriptions = self.descriptions.into_inner();
        if descriptions.is_empty() {
            return None;
        }
        if let Some(beyond_limit) = descriptions.get_mut(MAX_LISTED) {
            "and more".clone_into(beyond_limit);
        }
        Some(descriptions.join(", "))
    }
}

/// Returns a name that a client wrote, or a placeholder if it does not look like an identifier.
/// Such a "name" may be a piece of a message text that the client has failed to escape.
fn shown_name(name: &str) -> &str {
    if is_identifier(name) {
        name
    } else {
        "(unusual name)"
    }
}

/// Returns whether a name consists of words, with at most one short number after the first letter,
/// as `ttl`, `@xmlns`, `app_key` and `oauth2.scope` do.
fn is_identifier(name: &str) -> bool {
    let is_word_byte = |byte: u8| byte.is_ascii_alphabetic() || b"_-.[]".contains(&byte);
    let is_digit = |character: char| character.is_ascii_digit();

    let words = name.trim_start_matches(['@', '$', '_']);
    let (before_number, from_number) = words.split_at(words.find(is_digit).unwrap_or(words.len()));
    let after_number = from_number.trim_start_matches(is_digit);

    name.len() <= MAX_NAME_BYTES
        && words.starts_with(|first: char| first.is_ascii_alphabetic())
        && from_number.len() - after_number.len() <= MAX_NAME_DIGITS
        && before_number.bytes().all(is_word_byte)
        && after_number.bytes().all(is_word_byte)
}
