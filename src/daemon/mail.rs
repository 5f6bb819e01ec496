//! The voicemail listeners. They are bound first, since the STATUS SMS names their ports.

use std::sync::Arc;

use tokio::net::TcpListener;

use super::{Bound, Edges};
use crate::config::Config;
use crate::listen::{self, BusyReply};
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::model::sms::address::Country;
use crate::model::vvm;
use crate::network::MailServer;
use crate::service::voicemail::Voicemail;
use crate::store::Store;
use crate::tls;

pub struct MailListeners {
    pub channel: Arc<VvmChannel>,
    imap: TcpListener,
    imaps: Option<TcpListener>,
    smtp: TcpListener,
}

impl MailListeners {
    pub fn bind(
        settings: vvm::settings::Settings,
        config: &Config,
        bound: &mut Bound,
    ) -> anyhow::Result<Self> {
        let imap = bound.bind("imap", "voicemail.imap_listen", settings.imap_listen)?;
        let imaps = settings
            .imaps_listen
            .map(|address| bound.bind("imaps", "voicemail.imaps_listen", address))
            .transpose()?;
        let smtp = bound.bind("smtp", "voicemail.smtp_listen", settings.smtp_listen)?;
        let channel = VvmChannel {
            number: config.country.number(&settings.sms_number)?,
            imap_port: settings.imap_port.unwrap_or(imap.local_addr()?.port()),
            smtp_port: settings.smtp_port.unwrap_or(smtp.local_addr()?.port()),
            lifetime: (config.messaging.validity, config.messaging.receipt_grace),
            settings,
        };
        Ok(Self {
            channel: Arc::new(channel),
            imap,
            imaps,
            smtp,
        })
    }

    pub fn start(
        self,
        store: &Arc<Store>,
        country: Country,
        tls: Option<tls::Server>,
        edges: &Edges,
    ) -> Arc<Voicemail> {
        let limit = self.channel.settings.max_connections;
        let server = MailServer {
            voicemail: Arc::new(Voicemail::new(store.clone(), self.channel, country)),
            tls,
        };
        for (listener, implicit_tls) in [(self.imap, false)]
            .into_iter()
            .chain(self.imaps.map(|listener| (listener, true)))
        {
            let server = server.clone();
            let converse = move |guest| server.clone().imap(guest, implicit_tls);
            let refusal = if implicit_tls {
                BusyReply::Silence
            } else {
                BusyReply::Greeting("* BYE all connections are busy; try again\r\n")
            };
            edges.tasks.spawn(listen::serve(
                listener,
                (limit, refusal),
                edges.stop.clone(),
                converse,
            ));
        }
        let voicemail = server.voicemail.clone();
        let converse = move |guest| server.clone().smtp(guest);
        edges.tasks.spawn(listen::serve(
            self.smtp,
            (
                limit,
                BusyReply::Greeting("421 4.3.2 all connections are busy; try again\r\n"),
            ),
            edges.stop.clone(),
            converse,
        ));
        edges.tasks.spawn(
            edges
                .stop
                .clone()
                .run_until_cancelled_owned(voicemail.clone().keep_up()),
        );
        voicemail
    }
}
