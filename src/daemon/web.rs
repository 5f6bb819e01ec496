//! Starting the two HTTP servers: the partner API, and the admin API with the console.

use std::sync::Arc;

use tokio::net::TcpListener;

use super::reload::Certificates;
use super::{EdgeTasks, Services};
use crate::metrics::Metrics;
use crate::web::admin::{AdminApi, SimulatorClient};
use crate::web::listener::{self, Limits, ListenerConfig};
use crate::web::{self, PartnerApi, console};

/// The shared state needed to start the two HTTP servers: the partner API and the admin API.
pub struct WebServers<'a> {
    pub services: &'a Services,
    pub certificates: &'a Certificates,
    pub edges: &'a EdgeTasks,
}

impl WebServers<'_> {
    /// Serves SOAP and REST to partners, as the `[http]` section says.
    pub fn start_partner_api(
        &self,
        socket: TcpListener,
        settings: web::Settings,
        metrics: Arc<Metrics>,
    ) {
        let api = PartnerApi {
            mmm: self.services.mmm.clone(),
            voicemail: self.services.voicemail.clone(),
            partners: self.services.partners.clone(),
            metrics,
            settings,
        };
        let listener_config = ListenerConfig {
            limits: api.settings.limits(),
            tls: self.certificates.get("http").cloned(),
            trusted_proxies: api.settings.trusted_proxies.clone().into(),
            report_refused: Some(Arc::new(api.refused_connection_recorder())),
        };

        self.serve(socket, api.router(), listener_config);
    }

    /// Serves the admin API and the console, as the `[admin]` section says.
    pub fn start_admin_api(
        &self,
        socket: TcpListener,
        settings: web::admin::Settings,
        handsets: Arc<SimulatorClient>,
    ) -> anyhow::Result<()> {
        let listener_config = ListenerConfig {
            limits: Limits::default(),
            tls: self.certificates.get("admin").cloned(),
            trusted_proxies: settings.trusted_proxies.into(),
            report_refused: None,
        };
        let api = Arc::new(AdminApi {
            token: settings.token,
            mmm: self.services.mmm.clone(),
            partners: self.services.partners.clone(),
            voicemail: self.services.voicemail.clone(),
            operations: self.services.operations.clone(),
            handsets,
        });

        let has_voicemail = self.services.voicemail.is_some();
        let console = console::router(
            api.clone().router_without_token_check(),
            api.token.clone(),
            self.services.operations.clone(),
            has_voicemail,
        )?;

        self.serve(socket, api.router().merge(console), listener_config);
        Ok(())
    }

    fn serve(&self, socket: TcpListener, router: axum::Router, config: ListenerConfig) {
        let server = listener::serve(socket, router, config, self.edges.stop.clone());
        self.edges.tasks.spawn(server);
    }
}
