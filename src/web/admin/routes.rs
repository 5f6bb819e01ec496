//! The list of the admin API's handlers.
//!
//! A route's method and path are written once, in the `#[utoipa::path]` attribute of its handler.
//! Listing the handler here both serves the route and adds it to the OpenAPI description, where
//! the paths appear in the order of this file.

use std::sync::Arc;

use axum::{Extension, Router};
use utoipa::OpenApi;
use utoipa::openapi::{ComponentsBuilder, OpenApiBuilder};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter, UtoipaMethodRouterExt};
use utoipa_axum::routes;

use super::extract::BodyLimit;
use super::{
    AdminApi, audit, callbacks, handsets, incidents, messages, monitoring, opt_outs, overview,
    partners, registrations, requeue, subscribers, subscriptions, traces, usage, voicemails,
};
use crate::api_types::message::Direction;
use crate::api_types::problem::ProblemDocument;
use crate::model::audio::Codec;
use crate::model::messaging::notification::CallbackState;
use crate::model::voicemail::Folder;
use crate::model::voicemail::greeting::GreetingType;

const MAX_IMPORT_BYTES: usize = 64 * 1024 * 1024;

/// The values of `{folder}` in a path.
const FOLDERS: [(&str, Folder); 2] = [
    ("messages", Folder::Inbox),
    ("greetings", Folder::Greetings),
];

/// Routes together with their OpenAPI description.
type Routes = OpenApiRouter<Arc<AdminApi>>;

/// Everything under `/admin/v1`.
pub fn resources() -> Routes {
    partner_accounts()
        .merge(subscriber_accounts())
        .merge(mailboxes())
        .merge(partner_operations())
        .merge(traffic())
        .merge(pdu_traces())
}

/// The health probes, which need no token.
pub fn probes() -> Routes {
    Routes::default()
        .routes(routes!(monitoring::healthz))
        .routes(routes!(monitoring::readyz))
}

/// The Prometheus endpoint, which needs the token.
pub fn metrics() -> Routes {
    Routes::default().routes(routes!(monitoring::metrics))
}

fn partner_accounts() -> Routes {
    Routes::default()
        .routes(routes!(partners::list_partners))
        .routes(routes!(partners::get_partner))
        .routes(routes!(partners::put_partner))
        .routes(routes!(partners::delete_partner))
        .routes(routes!(partners::rotate_signing_secret))
        .routes(routes!(registrations::list_registrations))
        .routes(routes!(registrations::get_registration))
        .routes(routes!(registrations::put_registration))
        .routes(routes!(registrations::delete_registration))
        .routes(routes!(requeue::requeue_polled))
        .routes(routes!(subscriptions::list_subscriptions))
        .routes(routes!(subscriptions::end_subscription))
}

fn subscriber_accounts() -> Routes {
    let import_limit = Extension(BodyLimit(MAX_IMPORT_BYTES));
    Routes::default()
        .routes(routes!(subscribers::list_subscribers))
        .routes(routes!(subscribers::get_subscriber))
        .routes(routes!(subscribers::put_subscriber))
        .routes(routes!(subscribers::delete_subscriber))
        .routes(routes!(subscribers::import_subscribers).layer(import_limit))
        .routes(routes!(subscribers::check_pin))
        .routes(routes!(subscribers::list_watchers))
}

fn mailboxes() -> Routes {
    Routes::default()
        .routes(routes!(voicemails::deposit))
        .routes(routes!(voicemails::add_greeting))
        .merge(in_each_folder(routes!(voicemails::list_voicemails)))
        .merge(in_each_folder(routes!(voicemails::change_voicemail)))
        .merge(in_each_folder(routes!(voicemails::delete_voicemail)))
        .merge(in_each_folder(routes!(voicemails::get_media)))
        .routes(routes!(voicemails::greeting_to_play))
}

fn partner_operations() -> Routes {
    Routes::default()
        .routes(routes!(partners::rotate_password))
        .routes(routes!(partners::drop_backlog))
        .routes(routes!(opt_outs::list_opt_outs))
        .routes(routes!(opt_outs::opt_out))
        .routes(routes!(opt_outs::opt_in))
        .routes(routes!(subscriptions::list_keywords))
}

fn traffic() -> Routes {
    Routes::default()
        .routes(routes!(messages::search_messages))
        .routes(routes!(messages::get_message))
        .routes(routes!(messages::erase))
        .routes(routes!(usage::get_usage))
        .routes(routes!(handsets::read_handset))
        .routes(routes!(handsets::text_from_handset))
        .routes(routes!(overview::get_overview))
        .routes(routes!(overview::get_traffic))
        .routes(routes!(audit::list_audit))
        .routes(routes!(incidents::list_incidents))
        .routes(routes!(incidents::list_refusals))
        .routes(routes!(callbacks::list_parked))
        .routes(routes!(callbacks::replay_all))
        .routes(routes!(callbacks::replay_one))
}

fn pdu_traces() -> Routes {
    Routes::default()
        .routes(routes!(traces::list_traces))
        .routes(routes!(traces::start_trace))
        .routes(routes!(traces::get_trace))
        .routes(routes!(traces::delete_trace))
        .routes(routes!(traces::list_traced_pdus))
        .routes(routes!(traces::stop_trace))
}

/// Describes a route whose path contains `{folder}` once, and serves it under the name of each
/// folder. The handler gets the [`Folder`] as a request extension.
///
/// `{folder}` cannot be served as a path parameter. A literal path takes precedence in axum, so
/// the route of `POST .../messages` would answer `GET .../messages` with 405.
fn in_each_folder((schemas, paths, handler): UtoipaMethodRouter<Arc<AdminApi>>) -> Routes {
    let mut router = Router::new();
    for template in paths.paths.keys() {
        for (name, folder) in FOLDERS {
            let path = template.replace("{folder}", name);
            router = router.route(&path, handler.clone().layer(Extension(folder)));
        }
    }

    let components = ComponentsBuilder::new().schemas_from_iter(schemas).build();
    let description = OpenApiBuilder::new()
        .paths(paths)
        .components(Some(components))
        .build();
    Routes::with_openapi(description).merge(router.into())
}

/// The OpenAPI description of the admin API's handlers. `description.rs` adds the security scheme
/// and the error responses, which all operations share.
pub struct Description;

impl OpenApi for Description {
    fn openapi() -> utoipa::openapi::OpenApi {
        Routes::with_openapi(Preamble::openapi())
            .merge(resources())
            .merge(probes())
            .merge(metrics())
            .into_openapi()
    }
}

/// The parts of the description that the routes do not supply: its title, and the schemas of
/// parameters and errors, which utoipa does not collect from the handlers.
#[derive(OpenApi)]
#[openapi(
    info(
        title = "parlayd admin API",
        description = "For the operator. `PUT` creates or replaces, and takes effect at once. \
                       Secrets are never read back."
    ),
    components(schemas(ProblemDocument, Folder, Codec, GreetingType, CallbackState, Direction))
)]
struct Preamble;
