//! Taking up a changed configuration file while serving: SMSCs, routes and certificates.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use anyhow::ensure;
use parking_lot::Mutex;
use serde_json::json;

use super::links::{self, Links};
use crate::config::Config;
use crate::metrics::Metrics;
use crate::model::audit::AuditAction;
use crate::service::mmm::Mmm;
use crate::service::operations::Operations;
use crate::tls;
use crate::web::callbacks::Sender;

/// By section.
type Certificates = BTreeMap<&'static str, tls::Server>;

pub fn certificates(config: &Config) -> anyhow::Result<Certificates> {
    config
        .tls()
        .into_iter()
        .filter_map(|(section, files)| {
            Some(files.load().transpose()?.map(|server| (section, server)))
        })
        .collect()
}

pub struct Reloader {
    pub(super) fixed: toml::Table,
    pub(super) certificates: Certificates,
    pub(super) links: Mutex<Links>,
    pub(super) sender: Arc<Sender>,
    pub(super) mmm: Arc<Mmm>,
    pub(super) operations: Arc<Operations>,
    pub(super) metrics: Arc<Metrics>,
}

impl Reloader {
    /// All or nothing. The log and the audit trail say which.
    pub async fn reload(&self, path: &Path) {
        let error = Config::load(path)
            .and_then(|config| self.apply(config))
            .err()
            .map(|error| format!("{error:#}"));
        match &error {
            None => tracing::info!("reloaded SMSCs, routes and certificates"),
            Some(error) => tracing::error!(error, "cannot reload; the old settings stay in force"),
        }
        self.metrics
            .reloads
            .add(if error.is_none() { "ok" } else { "failed" }, 1);
        // A reload must work while the store does not, so its entry comes afterwards.
        let deed = AuditAction {
            actor: "signal".to_owned(),
            source: "SIGHUP".to_owned(),
            action: "reload".to_owned(),
        };
        if let Ok(id) = self.operations.begin_deed(&deed).await {
            let status = if error.is_none() { 200 } else { 400 };
            self.operations
                .end_deed(
                    id,
                    status,
                    &error
                        .map(|detail| json!({ "detail": detail }))
                        .unwrap_or_default(),
                )
                .await;
        }
    }

    fn apply(&self, config: Config) -> anyhow::Result<()> {
        let (renewed, routes) = (
            certificates(&config)?,
            links::routes(&config.smsc, &config.route),
        );
        ensure!(
            renewed.keys().eq(self.certificates.keys()),
            "turning a listener's TLS on or off needs a restart"
        );
        let wanted = links::prepare(config.smsc)?;
        self.sender.trust(config.callbacks.tls_ca_file)?;
        self.certificates
            .values()
            .zip(renewed.values())
            .for_each(|(server, new)| server.renew(new));
        self.mmm.reroute(routes);
        self.links.lock().set(wanted);
        let all = self.fixed.keys().chain(config.fixed.keys());
        for section in all
            .filter(|key| self.fixed.get(*key) != config.fixed.get(*key))
            .collect::<BTreeSet<_>>()
        {
            tracing::warn!(
                section,
                "this has changed too, and takes effect at the next start"
            );
        }
        Ok(())
    }
}
