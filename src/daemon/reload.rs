//! Reloading the configuration file while serving. SMSCs, routes and certificates can change.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;
use std::sync::Arc;

use anyhow::ensure;
use axum::http::StatusCode;
use parking_lot::Mutex;
use serde_json::{Value, json};

use super::links::{self, Links};
use crate::config::Config;
use crate::engine::Engine;
use crate::metrics::Metrics;
use crate::model::audit::AuditAction;
use crate::service::operations::Operations;
use crate::tls;
use crate::web::callbacks::CallbackSender;

/// The TLS server configuration of each listener that uses TLS, keyed by the name of the listener's
/// section in the configuration file.
pub type Certificates = BTreeMap<&'static str, tls::Server>;

pub fn load_certificates(config: &Config) -> anyhow::Result<Certificates> {
    let mut certificates = Certificates::new();
    for (section, files) in config.listener_tls_files() {
        if let Some(server) = files.load()? {
            certificates.insert(section, server);
        }
    }
    Ok(certificates)
}

/// The parts of a running daemon that a reload can change. Each [`super::Daemon`] has one.
pub struct Reloader {
    /// The settings that only a restart can change, as they were when the daemon started.
    pub(super) restart_only_settings: toml::Table,
    pub(super) certificates: Certificates,
    pub(super) links: Mutex<Links>,
    pub(super) callback_sender: Arc<CallbackSender>,
    pub(super) engine: Arc<Engine>,
    pub(super) operations: Arc<Operations>,
    pub(super) metrics: Arc<Metrics>,
}

impl Reloader {
    /// Reads the file at `path` and applies it, either completely or not at all.
    ///
    /// The result goes to the log, the metrics and the audit trail.
    pub async fn reload(&self, path: &Path) {
        let result = Config::load(path).and_then(|config| self.apply(config));

        // A reload must work even while the database is failing, so the audit entry is written only
        // after the reload.
        match result {
            Ok(()) => {
                tracing::info!("reloaded SMSCs, routes and certificates");
                self.metrics.reloads.add("ok", 1);
                self.audit(StatusCode::OK, Value::Null).await;
            }
            Err(error) => {
                let error = format!("{error:#}");
                tracing::error!(error, "cannot reload; the old settings stay in force");
                self.metrics.reloads.add("failed", 1);
                let details = json!({ "detail": error });
                self.audit(StatusCode::BAD_REQUEST, details).await;
            }
        }
    }

    fn apply(&self, config: Config) -> anyhow::Result<()> {
        let new_certificates = load_certificates(&config)?;
        ensure!(
            new_certificates.keys().eq(self.certificates.keys()),
            "turning a listener's TLS on or off needs a restart"
        );
        let routing_table = links::routing_table(&config.smsc, &config.route);
        let wanted_links = links::prepare(config.smsc)?;

        // Reloading the CAs trusted for callbacks is the last step of a reload that can fail, and
        // the first that changes anything.
        self.callback_sender
            .reload_trusted_cas(config.callbacks.tls_ca_file)?;
        for (current, new) in self.certificates.values().zip(new_certificates.values()) {
            current.renew(new);
        }
        self.engine.replace_routes(routing_table);
        self.links.lock().reconfigure(wanted_links);

        self.warn_of_changes_needing_restart(&config.restart_only_settings);
        Ok(())
    }

    fn warn_of_changes_needing_restart(&self, new_settings: &toml::Table) {
        let old_settings = &self.restart_only_settings;
        let sections: BTreeSet<&String> = old_settings.keys().chain(new_settings.keys()).collect();

        for section in sections {
            if old_settings.get(section) != new_settings.get(section) {
                tracing::warn!(
                    section,
                    "this has changed too, and takes effect at the next start"
                );
            }
        }
    }

    /// Records a reload in the audit trail, whose entries give their result as an HTTP status.
    async fn audit(&self, status: StatusCode, details: Value) {
        let action = AuditAction {
            actor: "signal".to_owned(),
            source: "SIGHUP".to_owned(),
            action: "reload".to_owned(),
        };
        if let Ok(audit_id) = self.operations.begin_audit(&action).await {
            self.operations
                .finish_audit(audit_id, status.as_u16(), &details)
                .await;
        }
    }
}
