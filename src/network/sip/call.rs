//! A call to voicemail, from the 200 that accepts it to the BYE (TS 24.606, A.1.4).
//!
//! However the call ends, its recording is saved.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::sync::mpsc;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout};
use tracing::Instrument;

use super::builder::MessageBuilder;
use super::end_reason::EndReason;
use super::media::{PACKET_INTERVAL, RtpSession};
use super::rejection::Rejection;
use super::request::Request;
use super::{ALLOWED_METHODS, SipServer, request_span, sdp, status};
use crate::model::audio::recording::Recording;
use crate::model::mwi::watcher::Dialog;
use crate::model::sms::address::Address;
use crate::model::voicemail::Mail;
use crate::service::voicemail::VoicemailError;

/// How many in-dialog requests may wait for one call.
const REQUEST_QUEUE_LENGTH: usize = 16;
const RTP_BUFFER_BYTES: usize = 2048;
/// How many RTP packets are still read after the caller's BYE.
const MAX_PACKETS_AFTER_BYE: usize = 1000;

/// How many times saving a recording is attempted while the store is unavailable. The attempts are
/// `SAVE_RETRY_DELAY` apart.
const MAX_SAVE_ATTEMPTS: usize = 300;
const SAVE_RETRY_DELAY: Duration = Duration::from_secs(1);

/// How long to wait for the response to our own BYE, as a multiple of T1.
const BYE_TIMEOUT_IN_T1: u32 = 16;
const BYE_TIMEOUT_AT_SHUTDOWN_IN_T1: u32 = 2;

/// One call. It runs in the task of its INVITE, and so logs in that request's span.
pub struct Call<'a> {
    server: &'a SipServer,
    /// Our `To` tag, by which the server finds the call for an in-dialog request.
    local_tag: String,
    dialog: Dialog,
    rtp: RtpSession,
    /// The version in the `o=` line of the last SDP that we sent.
    sdp_version: u32,
    awaiting_ack: Option<UnacknowledgedResponse>,
    /// The caller's BYE, which is answered only once the recording is on disk.
    caller_bye: Option<Request>,
}

/// A 200 to an INVITE, which is retransmitted until its ACK arrives.
struct UnacknowledgedResponse {
    bytes: Vec<u8>,
    first_sent_at: Instant,
    retransmit_at: Instant,
}

impl<'a> Call<'a> {
    pub fn new(server: &'a SipServer, local_tag: String, dialog: Dialog, rtp: RtpSession) -> Self {
        Self {
            server,
            local_tag,
            dialog,
            rtp,
            sdp_version: 0,
            awaiting_ack: None,
            caller_bye: None,
        }
    }

    /// Accepts the INVITE, plays the greeting, records the caller, deposits the recording in
    /// `mailbox` with the headers of `envelope`, and ends the dialog.
    pub async fn run(mut self, invite: &Request, mailbox: &Address, envelope: Mail) {
        let server = self.server;
        let (request_tx, mut request_rx) = mpsc::channel(REQUEST_QUEUE_LENGTH);
        server
            .calls
            .lock()
            .insert(self.local_tag.clone(), request_tx);

        self.accept_invite(invite).await;
        let end_reason = self.play_and_record(&mut request_rx).await;

        let recording = self.rtp.into_recording();
        if let Err(error) = save_recording(server, mailbox, envelope, recording).await {
            tracing::error!(number = %mailbox, %error, "a caller's message could not be kept");
        }
        server.metrics.calls.add(end_reason.metric_label(), 1);

        // Stop routing requests to this call, and then deal with any requests that arrived while
        // the recording was being saved.
        server.calls.lock().remove(&self.local_tag);
        request_rx.close();
        while let Some(request) = request_rx.recv().await {
            if request.method == "BYE" && self.caller_bye.is_none() {
                self.caller_bye = Some(request);
            } else {
                let reject = server.reject(&request, Rejection::no_such_dialog());
                reject.instrument(request.span()).await;
            }
        }

        match self.caller_bye {
            Some(bye) => {
                let response = server.build_response(&bye, status::OK, &self.local_tag);
                server.respond(&bye, &response).instrument(bye.span()).await;
            }
            None => send_bye(server, self.dialog).await,
        }
    }

    /// Exchanges RTP and handles in-dialog requests, until something ends the call.
    async fn play_and_record(&mut self, request_rx: &mut mpsc::Receiver<Request>) -> EndReason {
        let mut buffer = [0; RTP_BUFFER_BYTES];
        let mut packet_timer = interval(PACKET_INTERVAL);
        packet_timer.set_missed_tick_behavior(MissedTickBehavior::Burst);

        loop {
            tokio::select! {
                () = self.server.stop.cancelled() => return EndReason::Shutdown,
                Ok((length, source)) = self.rtp.socket.recv_from(&mut buffer) => {
                    self.rtp.receive_packet(&buffer[..length], source);
                }
                Some(request) = request_rx.recv() => {
                    let span = request.span();
                    self.on_request(request).instrument(span).await;

                    if self.caller_bye.is_some() {
                        self.receive_buffered_packets(&mut buffer);
                        return EndReason::CallerHungUp;
                    }
                }
                _ = packet_timer.tick() => {
                    if let Some(end_reason) = self.on_packet_timer().await {
                        return end_reason;
                    }
                }
            }
        }
    }

    /// Sends the next RTP packet and checks the call's timers. Returns a reason to end the call.
    async fn on_packet_timer(&mut self) -> Option<EndReason> {
        // If the INVITE had no SDP offer, the greeting waits for the SDP answer in the ACK.
        let awaits_sdp_answer = self.rtp.stream().is_none() && self.awaiting_ack.is_some();
        if !awaits_sdp_answer {
            self.rtp.send_next_packet();
        }

        if let Err(end_reason) = self.retransmit_until_ack().await {
            return Some(end_reason);
        }
        self.rtp.end_reason(self.server.settings.rtp_timeout)
    }

    /// Records the RTP packets that arrived before the BYE and are still in the socket's buffer.
    fn receive_buffered_packets(&mut self, buffer: &mut [u8]) {
        for _ in 0..MAX_PACKETS_AFTER_BYE {
            let Ok((length, source)) = self.rtp.socket.try_recv_from(buffer) else {
                return;
            };
            self.rtp.receive_packet(&buffer[..length], source);
        }
    }

    /// Handles an in-dialog request. A valid BYE is left unanswered in `caller_bye`.
    async fn on_request(&mut self, request: Request) {
        if let Err(rejection) = self.apply_request(&request) {
            self.server.reject(&request, rejection).await;
            return;
        }

        match request.method.as_str() {
            "ACK" => {}
            "BYE" => self.caller_bye = Some(request),
            "INVITE" => self.accept_invite(&request).await,
            "UPDATE" if request.has_body() => {
                let response = self.ok_with_sdp(&request);
                self.server.respond(&request, &response).await;
            }
            // The remaining requests are an INFO, or an UPDATE without an SDP offer.
            _ => {
                if signals_hash_key(&request.body) {
                    self.rtp.on_hash_key();
                }
                let server = self.server;
                let response = server.build_response(&request, status::OK, &self.local_tag);
                server.respond(&request, &response).await;
            }
        }
    }

    /// Checks an in-dialog request, and applies it to the dialog and to the RTP session.
    fn apply_request(&mut self, request: &Request) -> Result<(), Rejection> {
        if request.method == "ACK" {
            // An ACK repeats the CSeq of its INVITE, so it does not advance the dialog.
            request.check_belongs_to(&self.dialog)?;
            self.awaiting_ack = None;
        } else {
            request.update_dialog(&mut self.dialog)?;
        }

        let may_have_sdp = matches!(request.method.as_str(), "ACK" | "INVITE" | "UPDATE");
        if may_have_sdp && let Some(stream) = request.audio_stream()? {
            self.rtp.set_stream(stream);
        }
        Ok(())
    }

    /// Sends the 200 to an INVITE or a re-INVITE, and starts to wait for the ACK.
    async fn accept_invite(&mut self, invite: &Request) {
        let response = self.ok_with_sdp(invite);

        let now = Instant::now();
        self.awaiting_ack = Some(UnacknowledgedResponse {
            bytes: response.to_bytes(),
            first_sent_at: now,
            retransmit_at: now + self.server.settings.t1,
        });
        self.server.respond(invite, &response).await;
    }

    /// Builds a 200 response with our SDP. If the request had an SDP offer, our SDP is the answer.
    /// Otherwise it is an offer of the negotiated stream or, before any negotiation, of all our
    /// codecs.
    fn ok_with_sdp(&mut self, request: &Request) -> MessageBuilder {
        let server = self.server;
        let rtp_port = self.rtp.socket.local_addr().map_or(0, |local| local.port());
        let rtp_address = SocketAddr::new(server.advertised_address.ip(), rtp_port);

        self.sdp_version += 1;
        let body = sdp::write_sdp(rtp_address, self.sdp_version, self.rtp.stream());

        server
            .build_response(request, status::OK, &self.local_tag)
            .with_header("Contact", server.contact_for(request.peer))
            .with_header("Allow", ALLOWED_METHODS)
            .with_body("application/sdp", body)
    }

    /// Retransmits an unacknowledged 200 if that is due. Fails once the ACK is overdue.
    async fn retransmit_until_ack(&mut self) -> Result<(), EndReason> {
        let Some(response) = &mut self.awaiting_ack else {
            return Ok(());
        };
        let now = Instant::now();
        if now < response.retransmit_at {
            return Ok(());
        }

        // The retransmission interval of the 200 doubles each time, up to T2: each interval is T1
        // longer than all earlier intervals together.
        let settings = &self.server.settings;
        let waited = now - response.first_sent_at;
        response.retransmit_at = now + (waited + settings.t1).min(settings.t2());

        // A failure to send is like a lost packet, and the next retransmission makes up for it.
        let transport = &self.server.transport;
        let _ = transport.send(self.dialog.peer, &response.bytes).await;

        if waited > settings.transaction_timeout() {
            return Err(EndReason::NoAck);
        }
        Ok(())
    }
}

/// Returns whether the body of an INFO reports the # key: as `Signal=#` or `Signal=11`
/// (`application/dtmf-relay`), or as a bare `#`.
fn signals_hash_key(body: &[u8]) -> bool {
    let normalised = String::from_utf8_lossy(body)
        .to_ascii_lowercase()
        .replace(' ', "");
    normalised
        .lines()
        .any(|line| matches!(line, "signal=#" | "signal=11" | "#"))
}

/// Deposits a recording, and returns its UID. The caller cannot be asked to repeat the message, so
/// this keeps trying for some minutes while the store is unavailable.
async fn save_recording(
    server: &SipServer,
    mailbox: &Address,
    envelope: Mail,
    recording: Recording,
) -> Result<u32, VoicemailError> {
    let voicemail = &server.voicemail;
    let deposit = voicemail
        .deposit_from_recording(envelope, recording)
        .await?;

    let mut attempts = 0;
    loop {
        attempts += 1;
        match voicemail.deposit_ignoring_quota(mailbox, &deposit).await {
            Err(VoicemailError::Unavailable(_)) if attempts < MAX_SAVE_ATTEMPTS => {
                sleep(SAVE_RETRY_DELAY).await;
            }
            result => return result,
        }
    }
}

/// Ends a dialog from our side.
async fn send_bye(server: &SipServer, mut dialog: Dialog) {
    dialog.local_cseq += 1;
    let time_limit = if server.stop.is_cancelled() {
        server.settings.t1 * BYE_TIMEOUT_AT_SHUTDOWN_IN_T1
    } else {
        server.settings.t1 * BYE_TIMEOUT_IN_T1
    };

    let span = request_span(dialog.peer, "BYE", &dialog.call_id);
    let exchange = server.send_request("BYE", &dialog, |request, _next_hop| request);
    // The result of our BYE is ignored: the call is over whatever the response is, and even if no
    // response comes.
    let _ = timeout(time_limit, exchange).instrument(span).await;
}
