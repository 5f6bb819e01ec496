//! The list of partners, and the page of one partner.

use axum::extract::Path;
use axum::http::Method;
use axum::response::Response;
use serde::Serialize;
use serde_json::json;

use super::partner_forms::{
    read_client_settings, read_new_partner, read_opt_out_rule, read_policy,
};
use crate::api_types::opt_out::{OptOutEntry, OptOutPage, OptOutRule};
use crate::api_types::partner::{
    NewPassword, NewSigningSecret, PartnerDocument, PartnerList, PasswordRotation,
    SigningSecretRotation, parse_overlap,
};
use crate::api_types::usage::UsageReport;
use crate::api_types::{copy_changes, read_document};
use crate::model::secret::Secret;
use crate::model::time::{Day, Timestamp};
use crate::web::console::failure::Failure;
use crate::web::console::fields::{Fields, url_escape};
use crate::web::console::request::{AfterAction, ConsoleRequest, Notice};

/// A partner with the number of SMS parts that it has used today.
#[derive(Serialize)]
struct PartnerWithUsage {
    #[serde(flatten)]
    account: PartnerDocument,
    parts_today: usize,
}

impl PartnerWithUsage {
    fn new(account: PartnerDocument, usage_today: &UsageReport) -> Self {
        let parts_today = usage_today
            .usage
            .iter()
            .filter(|row| row.partner == account.id)
            .map(|row| row.parts)
            .sum();
        Self {
            account,
            parts_today,
        }
    }
}

async fn load_usage_today(request: &ConsoleRequest) -> Result<UsageReport, Failure> {
    let today = Day::of(Timestamp::now());
    request.api.get(&format!("/usage?from={today}")).await
}

/// The admin API's path of a partner.
fn partner_path(id: &str) -> String {
    format!("/partners/{}", url_escape(id))
}

#[derive(Serialize)]
struct ListPage {
    partners: Vec<PartnerWithUsage>,
}

pub async fn list(request: ConsoleRequest) -> Response {
    request
        .act_and_show("partners", add(&request), load_list(&request))
        .await
}

async fn load_list(request: &ConsoleRequest) -> Result<ListPage, Failure> {
    let PartnerList { partners } = request.api.get("/partners").await?;
    let usage = load_usage_today(request).await?;

    let partners = partners
        .into_iter()
        .map(|account| PartnerWithUsage::new(account, &usage))
        .collect();
    Ok(ListPage { partners })
}

/// Creates a partner with a generated password, and shows that password.
async fn add(request: &ConsoleRequest) -> Result<AfterAction, Failure> {
    let Some(id) = request.form.optional("id") else {
        return Err(Failure::bad_request("give the partner an id"));
    };
    let path = partner_path(id);
    if request.api.exists(&path).await {
        return Err(Failure::conflict(format!(
            "there is a partner {id} already"
        )));
    }

    let password = Secret::generate();
    let partner = read_new_partner(&request.form, &password);
    request.api.put(&path, &partner).await?;

    let credentials = json!({ "id": id, "password": password.expose() });
    Ok(AfterAction::ShowOnce(credentials))
}

#[derive(Serialize)]
struct DetailsPage {
    partner: PartnerWithUsage,
    /// The partner as JSON text, which the settings forms send back for [`save_settings`].
    partner_json: String,
    opt_out_lists: Vec<OptOutList>,
}

/// A sender's opt-out rule, with the first page of the phones that have opted out.
#[derive(Serialize)]
struct OptOutList {
    rule: OptOutRule,
    phones: Vec<OptOutEntry>,
}

pub async fn details(Path(id): Path<String>, request: ConsoleRequest) -> Response {
    let path = partner_path(&id);
    let action = run_action(&request, &path);
    request
        .act_and_show("partner", action, load_details(&request, &path))
        .await
}

async fn load_details(request: &ConsoleRequest, path: &str) -> Result<DetailsPage, Failure> {
    let account: PartnerDocument = request.api.get(path).await?;
    let usage = load_usage_today(request).await?;

    let mut opt_out_lists = Vec::new();
    for rule in &account.opt_out {
        let target = format!("{path}/opt-outs/{}", url_escape(&rule.sender));
        let page: OptOutPage = request.api.get(&target).await?;
        opt_out_lists.push(OptOutList {
            rule: rule.clone(),
            phones: page.opt_outs,
        });
    }

    Ok(DetailsPage {
        partner_json: json!(account).to_string(),
        partner: PartnerWithUsage::new(account, &usage),
        opt_out_lists,
    })
}

async fn run_action(request: &ConsoleRequest, path: &str) -> Result<AfterAction, Failure> {
    let api = &request.api;
    let mut partner: PartnerDocument = api.get(path).await?;
    let sender = request.form.text("sender");

    match request.action() {
        "save" => save_settings(request, path, partner, read_policy).await?,
        "save-client" => save_settings(request, path, partner, read_client_settings).await?,
        action @ ("suspend" | "resume") => {
            partner.suspended = action == "suspend";
            api.put(path, &partner).await?;
        }
        "words" => {
            partner.opt_out.retain(|rule| rule.sender != sender);
            partner.opt_out.push(read_opt_out_rule(&request.form));
            api.put(path, &partner).await?;
        }
        "no-words" => {
            partner.opt_out.retain(|rule| rule.sender != sender);
            api.put(path, &partner).await?;
        }
        "opt-out" => {
            let target = opt_out_path(request, path);
            api.send_without_body(Method::PUT, &target).await?;
        }
        "opt-in" => api.delete(&opt_out_path(request, path)).await?,
        "password" => return rotate_password(request, path).await,
        "signing-secret" => return rotate_signing_secret(request, path).await,
        "drop" => {
            api.delete(&format!("{path}/backlog")).await?;
            return Ok(AfterAction::Reload(Notice::BacklogDropped));
        }
        "delete" => {
            api.delete(path).await?;
            let list_page = Notice::Deleted.on_page("/console/partners");
            return Ok(AfterAction::Redirect(list_page));
        }
        _ => return Err(Failure::unknown_action()),
    }
    Ok(AfterAction::Reload(Notice::Saved))
}

/// Saves only the settings that the operator has changed in the form that `read_form` reads.
/// Someone else may have changed the other settings since the page was loaded.
async fn save_settings(
    request: &ConsoleRequest,
    path: &str,
    current: PartnerDocument,
    read_form: fn(&Fields, PartnerDocument) -> Result<PartnerDocument, Failure>,
) -> Result<(), Failure> {
    let mut to_save = json!(current);

    // The form's hidden field `shown` holds the partner as it was when the page was loaded.
    let shown_json = serde_json::from_str(request.form.text("shown")).unwrap_or_default();
    let shown: PartnerDocument = read_document(&shown_json).unwrap_or(current);
    let edited = read_form(&request.form, shown.clone())?;
    copy_changes(&shown, &edited, &mut to_save).map_err(Failure::internal)?;

    request.api.put(path, &to_save).await
}

/// Returns the admin API's path of one opt-out, for the sender and the phone that the form names.
fn opt_out_path(request: &ConsoleRequest, partner_path: &str) -> String {
    let sender = url_escape(request.form.text("sender"));
    let phone = url_escape(request.form.text("phone"));
    format!("{partner_path}/opt-outs/{sender}/{phone}")
}

async fn rotate_password(request: &ConsoleRequest, path: &str) -> Result<AfterAction, Failure> {
    let overlap = request.form.optional("overlap");
    let rotation = PasswordRotation {
        password: None,
        overlap: overlap.map(parse_overlap).transpose()?,
    };

    let target = format!("{path}/password");
    let issued: NewPassword = request.api.post_and_read(&target, &rotation).await?;
    Ok(AfterAction::ShowOnce(json!(issued)))
}

async fn rotate_signing_secret(
    request: &ConsoleRequest,
    path: &str,
) -> Result<AfterAction, Failure> {
    let overlap = request.form.optional("overlap");
    let rotation = SigningSecretRotation {
        secret: None,
        overlap: overlap.map(parse_overlap).transpose()?,
    };

    let target = format!("{path}/signing-secret");
    let issued: NewSigningSecret = request.api.post_and_read(&target, &rotation).await?;
    Ok(AfterAction::ShowOnce(json!(issued)))
}
