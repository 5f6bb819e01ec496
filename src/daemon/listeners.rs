//! Binding the daemon's listening sockets.
//!
//! The sockets are bound before the engine is started, because the engine needs their ports: the
//! default node name contains the admin port, and the STATUS SMS tells phones the IMAP and SMTP
//! ports.

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::net::TcpListener;

use super::mail::MailListeners;
use crate::config::Config;
use crate::listen;
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::vvm;
use crate::network::sip;

/// Every socket that the daemon listens on, bound but not yet served.
pub struct Listeners {
    pub http: TcpListener,
    pub admin: TcpListener,
    pub mail: Option<MailListeners>,
    pub sip: Option<SipListeners>,
    /// Each listener's name and bound address. Where the configuration says port 0, the address has
    /// the port that the system chose.
    pub addresses: Vec<(&'static str, SocketAddr)>,
}

pub struct SipListeners {
    pub settings: sip::Settings,
    pub sockets: sip::Sockets,
}

impl Listeners {
    /// Binds the sockets. The `[voicemail]` and `[sip]` sections move from `config` to the result.
    pub fn bind(config: &mut Config) -> anyhow::Result<Self> {
        let mut binder = Binder::default();
        let http = binder.bind_tcp("http", "http.listen", config.http.listen)?;
        let admin = binder.bind_tcp("admin", "admin.listen", config.admin.listen)?;
        let mail = match config.voicemail.take() {
            Some(settings) => Some(binder.bind_mail(settings, config)?),
            None => None,
        };
        let sip = match config.sip.take() {
            Some(settings) => Some(binder.bind_sip(settings)?),
            None => None,
        };

        Ok(Self {
            http,
            admin,
            mail,
            sip,
            addresses: binder.addresses,
        })
    }
}

/// Binds sockets, and records the name and address of each.
#[derive(Default)]
struct Binder {
    addresses: Vec<(&'static str, SocketAddr)>,
}

impl Binder {
    /// Binds a TCP listener, and records its address under `name`. `config_key` names the setting
    /// that `address` came from, for the error message.
    fn bind_tcp(
        &mut self,
        name: &'static str,
        config_key: &str,
        address: SocketAddr,
    ) -> anyhow::Result<TcpListener> {
        let listener = listen::bind(config_key, address)?;
        self.addresses.push((name, listener.local_addr()?));
        Ok(listener)
    }

    fn bind_mail(
        &mut self,
        settings: vvm::settings::Settings,
        config: &Config,
    ) -> anyhow::Result<MailListeners> {
        let imap = self.bind_tcp("imap", "voicemail.imap_listen", settings.imap_listen)?;
        let imaps = match settings.imaps_listen {
            Some(address) => Some(self.bind_tcp("imaps", "voicemail.imaps_listen", address)?),
            None => None,
        };
        let smtp = self.bind_tcp("smtp", "voicemail.smtp_listen", settings.smtp_listen)?;

        let vvm_channel = VvmChannel {
            number: config.country.parse_number(&settings.sms_number)?,
            imap_port: settings.imap_port.unwrap_or(imap.local_addr()?.port()),
            smtp_port: settings.smtp_port.unwrap_or(smtp.local_addr()?.port()),
            validity: config.messaging.validity,
            receipt_grace: config.messaging.receipt_grace,
            settings,
        };
        Ok(MailListeners {
            vvm_channel: Arc::new(vvm_channel),
            imap,
            imaps,
            smtp,
        })
    }

    fn bind_sip(&mut self, settings: sip::Settings) -> anyhow::Result<SipListeners> {
        let sockets = sip::bind(settings.listen)?;
        self.addresses.push(("sip", sockets.udp.local_addr()?));
        Ok(SipListeners { settings, sockets })
    }
}
