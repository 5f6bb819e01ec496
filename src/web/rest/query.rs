//! The query string of a REST request.

use std::str::FromStr;
use std::sync::atomic::{AtomicBool, Ordering};

use axum::http::Uri;

use crate::model::fault::{Fault, quoted};

/// A request's query parameters. Names match in any letter case, and an empty value is absent.
pub struct Query {
    parameters: Vec<Parameter>,
}

struct Parameter {
    name: String,
    value: String,
    /// Whether [`Query::get`] has returned the value.
    was_read: AtomicBool,
}

/// The page that a client asks for, of a list that is sorted newest first.
pub struct PageRequest<Id> {
    /// The page has only items that are older than this id. `None` asks for the first page.
    pub before: Option<Id>,
    /// The most items on the page. `None` means the default size of the service that makes the
    /// list.
    pub limit: Option<usize>,
}

impl Query {
    pub fn parse(uri: &Uri) -> Self {
        let query = uri.query().unwrap_or_default();
        let mut parameters = Vec::new();
        for (name, value) in url::form_urlencoded::parse(query.as_bytes()) {
            if !value.is_empty() {
                parameters.push(Parameter {
                    name: name.into_owned(),
                    value: value.into_owned(),
                    was_read: AtomicBool::new(false),
                });
            }
        }
        Self { parameters }
    }

    /// Returns the trimmed value of a parameter, which then does not count as ignored.
    pub fn get(&self, name: &str) -> Option<&str> {
        let mut parameters = self.parameters.iter();
        let parameter = parameters.find(|parameter| parameter.name.eq_ignore_ascii_case(name))?;
        parameter.was_read.store(true, Ordering::Relaxed);
        Some(parameter.value.trim())
    }

    /// Returns the names of the parameters that nothing has read.
    pub fn unread_names(&self) -> impl Iterator<Item = &str> {
        self.parameters
            .iter()
            .filter(|parameter| !parameter.was_read.load(Ordering::Relaxed))
            .map(|parameter| parameter.name.as_str())
    }

    /// Reads the paging parameters, `before` and `maxBatchSize`.
    pub fn page<Id: FromStr>(&self) -> Result<PageRequest<Id>, Fault> {
        Ok(PageRequest {
            before: self.get("before").map(parse_before).transpose()?,
            limit: self.get("maxBatchSize").map(parse_batch_size).transpose()?,
        })
    }
}

fn parse_before<Id: FromStr>(text: &str) -> Result<Id, Fault> {
    text.parse().map_err(|_| {
        let detail = format!("before is {}; it must be an id", quoted(text));
        Fault::invalid("before", detail)
    })
}

/// Parses a `maxBatchSize`, from the query or from a request's body.
pub fn parse_batch_size(text: &str) -> Result<usize, Fault> {
    match text.parse() {
        Ok(size) if size > 0 => Ok(size),
        _ => {
            let detail = format!("maxBatchSize is {}; it must be 1 or more", quoted(text));
            Err(Fault::invalid("maxBatchSize", detail))
        }
    }
}
