//! Starting the IMAP and SMTP servers of visual voicemail.

use std::sync::Arc;

use tokio::net::TcpListener;

use super::EdgeTasks;
use crate::listen::{self, BusyReply};
use crate::model::messaging::vvm_channel::VvmChannel;
use crate::network::MailServer;
use crate::service::voicemail::Voicemail;
use crate::tls;

const IMAP_BUSY: BusyReply = BusyReply::Greeting("* BYE all connections are busy; try again\r\n");
const SMTP_BUSY: BusyReply =
    BusyReply::Greeting("421 4.3.2 all connections are busy; try again\r\n");

/// The IMAP and SMTP sockets, bound but not yet served.
pub struct MailListeners {
    /// The `[voicemail]` settings, with the ports that the STATUS SMS announces.
    pub vvm_channel: Arc<VvmChannel>,
    pub imap: TcpListener,
    /// IMAP with implicit TLS.
    pub imaps: Option<TcpListener>,
    pub smtp: TcpListener,
}

impl MailListeners {
    /// Serves each IMAP and SMTP socket in a task of its own, until the daemon shuts down.
    pub fn start(self, voicemail: Arc<Voicemail>, tls: Option<tls::Server>, edges: &EdgeTasks) {
        let max_connections = self.vvm_channel.settings.max_connections;
        let server = MailServer { voicemail, tls };

        let start_imap = |listener: TcpListener, mode: ImapMode| {
            let implicit_tls = mode == ImapMode::ImplicitTls;
            // A client that expects a TLS handshake could not read a plain-text reply.
            let busy_reply = if implicit_tls {
                BusyReply::Silence
            } else {
                IMAP_BUSY
            };
            let server = server.clone();
            edges.tasks.spawn(listen::serve(
                listener,
                max_connections,
                busy_reply,
                edges.stop.clone(),
                move |accepted| server.clone().serve_imap(accepted, implicit_tls),
            ));
        };
        start_imap(self.imap, ImapMode::Plain);
        if let Some(imaps) = self.imaps {
            start_imap(imaps, ImapMode::ImplicitTls);
        }

        edges.tasks.spawn(listen::serve(
            self.smtp,
            max_connections,
            SMTP_BUSY,
            edges.stop.clone(),
            move |accepted| server.clone().serve_smtp(accepted),
        ));
    }
}

#[derive(PartialEq)]
enum ImapMode {
    /// The connection starts in plain text, and the client may send STARTTLS.
    Plain,
    /// The connection starts with a TLS handshake.
    ImplicitTls,
}
