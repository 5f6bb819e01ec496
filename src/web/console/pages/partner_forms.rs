//! Converts the forms on the partner pages into the admin API's documents.

use std::num::NonZeroU32;

use serde::de::DeserializeOwned;

use crate::api_types::opt_out::OptOutRule;
use crate::api_types::partner::PartnerDocument;
use crate::api_types::{parse_field, parse_list};
use crate::model::partner::utc_offset::UtcOffset;
use crate::model::partner::xml_prefixes::XmlPrefixes;
use crate::model::partner::{Dialect, NotifyPasswordForm, Paradigm, RateScope};
use crate::model::secret::Secret;
use crate::web::console::failure::Failure;
use crate::web::console::fields::Fields;

/// What the operator types as an XML prefix to have no prefix. An empty field means the default.
const NO_PREFIX: &str = "-";

/// Reads the "Add a partner" form.
pub fn read_new_partner(form: &Fields, password: &Secret) -> PartnerDocument {
    PartnerDocument {
        id: form.text("id").to_owned(),
        password: Some(password.expose().to_owned()),
        senders: form.list("senders"),
        numbers: form.list("numbers"),
        sandbox: form.is_checked("sandbox"),
        // The "Add a partner" form has no inputs for the remaining fields.
        paradigm: Paradigm::default(),
        dialect: Dialect::default(),
        charging: false,
        voicemail: false,
        rate: None,
        rate_scope: RateScope::default(),
        quota: None,
        destinations: Vec::new(),
        suspended: false,
        opt_out: Vec::new(),
        certificates: Vec::new(),
        relaxations: Vec::new(),
        former_password_until: None,
        source_networks: Vec::new(),
        service_id: None,
        notify_id: None,
        notify_password: None,
        notify_password_form: NotifyPasswordForm::default(),
        xml_prefixes: XmlPrefixes::default(),
        time_zone: UtcOffset::default(),
    }
}

/// Reads the "Policy" form. `shown` is the partner with which the form was filled in, and supplies
/// the settings that the form does not have.
pub fn read_policy(form: &Fields, shown: PartnerDocument) -> Result<PartnerDocument, Failure> {
    Ok(PartnerDocument {
        senders: form.list("senders"),
        numbers: form.list("numbers"),
        rate: read_limit(form, "rate")?,
        rate_scope: read_choice(form, "rate_scope")?.unwrap_or(shown.rate_scope),
        quota: read_limit(form, "quota")?,
        destinations: parse_list("destinations", &form.list("destinations"))?,
        source_networks: parse_list("source_networks", &form.list("source_networks"))?,
        certificates: form.list("certificates"),
        paradigm: read_choice(form, "paradigm")?.unwrap_or(shown.paradigm),
        dialect: read_choice(form, "dialect")?.unwrap_or(shown.dialect),
        sandbox: form.is_checked("sandbox"),
        charging: form.is_checked("charging"),
        voicemail: form.is_checked("voicemail"),
        // The "Policy" form has no inputs for the remaining fields, so they keep their values.
        id: shown.id,
        password: shown.password,
        suspended: shown.suspended,
        opt_out: shown.opt_out,
        relaxations: shown.relaxations,
        former_password_until: shown.former_password_until,
        service_id: shown.service_id,
        notify_id: shown.notify_id,
        notify_password: shown.notify_password,
        notify_password_form: shown.notify_password_form,
        xml_prefixes: shown.xml_prefixes,
        time_zone: shown.time_zone,
    })
}

/// Reads the "Client settings" form. `partner` is the partner with which the form was filled in,
/// and supplies the settings that the form does not have.
pub fn read_client_settings(
    form: &Fields,
    mut partner: PartnerDocument,
) -> Result<PartnerDocument, Failure> {
    // The checkbox of each relaxation is named `relax_` followed by the relaxation's name.
    let checked: Vec<String> = form
        .names()
        .filter_map(|name| name.strip_prefix("relax_"))
        .map(str::to_owned)
        .collect();

    partner.relaxations = parse_list("relaxations", &checked)?;
    partner.time_zone = read_choice(form, "time_zone")?.unwrap_or_default();
    partner.notify_password_form = read_choice(form, "notify_password_form")?.unwrap_or_default();
    partner.xml_prefixes = XmlPrefixes {
        envelope: read_prefix(form, "envelope_prefix"),
        operation: read_prefix(form, "operation_prefix"),
        header: read_prefix(form, "header_prefix"),
    };
    Ok(partner)
}

fn read_prefix(form: &Fields, name: &str) -> Option<String> {
    match form.optional(name)? {
        NO_PREFIX => Some(String::new()),
        prefix => Some(prefix.to_owned()),
    }
}

/// Reads the form that sets a sender's STOP and START words.
pub fn read_opt_out_rule(form: &Fields) -> OptOutRule {
    OptOutRule {
        sender: form.text("sender").to_owned(),
        number: form.optional("number").map(str::to_owned),
        stop: Some(form.list("stop")),
        start: Some(form.list("start")),
    }
}

/// Reads a rate or a quota. An empty field and zero both mean no limit.
fn read_limit(form: &Fields, name: &str) -> Result<Option<NonZeroU32>, Failure> {
    let Some(text) = form.optional(name) else {
        return Ok(None);
    };
    match text.parse() {
        Ok(limit) => Ok(NonZeroU32::new(limit)),
        Err(_) => Err(Failure::bad_request(format!(
            "{name} must be a whole number, or empty for no limit"
        ))),
    }
}

/// Reads a field that has a fixed set of values, such as a drop-down of an enum's variants.
fn read_choice<T: DeserializeOwned>(form: &Fields, name: &str) -> Result<Option<T>, Failure> {
    match form.optional(name) {
        Some(text) => Ok(Some(parse_field(name, text)?)),
        None => Ok(None),
    }
}
