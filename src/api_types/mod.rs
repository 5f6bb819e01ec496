//! The JSON documents of the admin API.
//!
//! The server (`web::admin`), the commands (`cli`) and the console (`web::console`) all use these
//! types, so they cannot disagree about the name or the type of a field.
//!
//! # Adding a field
//!
//! Partners, subscribers and registrations are converted to and from the model, the command-line
//! options and the console's forms by naming every field, never with `..`. After a field is added
//! to one of those documents, the compiler lists each place that has to handle it.
//!
//! # Comments
//!
//! A `///` comment on a `ToSchema` type or on its fields is published in `openapi/admin.json`, and
//! so is the name of the type unless `#[schema(as = ...)]` gives another. Notes for maintainers
//! are `//` comments.

pub mod audit;
pub mod callback;
pub mod handset;
pub mod incident;
mod json;
pub mod message;
pub mod monitoring;
pub mod opt_out;
pub mod partner;
pub mod problem;
pub mod registration;
pub mod subscriber;
pub mod subscription;
pub mod trace;
pub mod usage;
pub mod voicemail;

pub use self::json::{FieldError, copy_changes, parse_field, parse_list, read_document};
