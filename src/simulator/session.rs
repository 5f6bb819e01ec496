//! One ESME's connection to the simulator: its bind, and the dispatch of its PDUs.

use std::net::IpAddr;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;

use super::binds::{BindId, BindPreference, BindRequest};
use super::mistreatment::{self, PduKind};
use super::{SharedSmsc, Smsc, mt, run_after};
use crate::listen::Stream;
use crate::network::smpp::codes::{command, status};
use crate::network::smpp::frame::{FieldReader, Frame, SequenceNumbers};

/// How many PDUs may wait to be written to one connection.
const MAX_QUEUED_PDUS: usize = 65_536;
const MAX_PDUS_PER_WRITE: usize = 1024;
const READ_SIZE: usize = 16 * 1024;
/// How long after `ESME_RX_T_APPN` an MO message or a DLR is sent again.
const REDELIVERY_DELAY: Duration = Duration::from_millis(200);
/// The body of a bind response: the SMSC's `system_id`.
const SYSTEM_ID: &str = "simulator\0";
/// The `interface_version` of SMPP 3.3.
const VERSION_3_3: u8 = 0x33;

/// Serves one connection until either side closes it.
pub async fn serve(
    socket: Box<dyn Stream>,
    peer: Option<IpAddr>,
    shared: SharedSmsc,
) -> anyhow::Result<()> {
    let (output_tx, output_rx) = mpsc::channel(MAX_QUEUED_PDUS);
    let mut session = Session {
        shared,
        peer,
        unbound_output: Some(output_tx),
        bind: None,
    };

    let result = session.run(socket, output_rx).await;
    if let Some(bind) = session.bind {
        session.shared.lock().binds.remove(bind.id);
    }
    result
}

struct Session {
    shared: SharedSmsc,
    /// The ESME's IP address, or `None` for a connection inside the daemon.
    peer: Option<IpAddr>,
    /// The channel for the PDUs to write to the connection. A successful bind moves it into the
    /// simulator's table of binds. Dropping the sender closes the connection.
    unbound_output: Option<mpsc::Sender<Frame>>,
    bind: Option<AcceptedBind>,
}

#[derive(Clone, Copy)]
struct AcceptedBind {
    id: BindId,
    can_transmit: bool,
}

impl Session {
    async fn run(
        &mut self,
        mut socket: Box<dyn Stream>,
        mut output_rx: mpsc::Receiver<Frame>,
    ) -> anyhow::Result<()> {
        let mut input = BytesMut::new();
        let mut output = BytesMut::new();
        let mut frames_to_write = Vec::new();

        loop {
            input.reserve(READ_SIZE);
            let is_open = tokio::select! {
                biased;
                count = output_rx.recv_many(&mut frames_to_write, MAX_PDUS_PER_WRITE) => count > 0,
                count = socket.read_buf(&mut input) => count? > 0,
            };
            if !is_open {
                return Ok(());
            }

            for frame in frames_to_write.drain(..) {
                frame.encode(&mut output);
            }
            socket.write_all_buf(&mut output).await?;

            while let Some(frame) = Frame::decode(&mut input)? {
                self.handle_pdu(&frame);
            }
        }
    }

    fn handle_pdu(&mut self, frame: &Frame) {
        let mut smsc = self.shared.lock();
        if smsc.quirks.silent {
            return;
        }

        match self.bind {
            Some(bind) => handle_bound_pdu(&self.shared, &mut smsc, bind, frame),
            None => {
                self.bind =
                    handle_unbound_pdu(&mut smsc, self.unbound_output.take(), frame, self.peer)
            }
        }
    }
}

/// Handles a PDU on a connection that is not bound, and returns the bind if the PDU creates one.
///
/// Anything but an acceptable bind request is refused, and closes the connection by dropping
/// `output`. `output` is `None` if that has already happened.
fn handle_unbound_pdu(
    smsc: &mut Smsc,
    output: Option<mpsc::Sender<Frame>>,
    frame: &Frame,
    peer: Option<IpAddr>,
) -> Option<AcceptedBind> {
    let status = if is_bind_request(frame) {
        smsc.binds.counts.bind_attempts += 1;
        check_bind(smsc, frame, peer)
    } else {
        status::ESME_RINVBNDSTS
    };

    let output = output?;
    let _ = output.try_send(frame.response(status, SYSTEM_ID));
    if status != status::ESME_ROK {
        return None;
    }

    let id = smsc.binds.counts.bind_attempts;
    let sequence_numbers = SequenceNumbers::starting_after(smsc.quirks.sequence_from);
    smsc.binds.add(id, frame, output, sequence_numbers);
    Some(AcceptedBind {
        id,
        can_transmit: frame.command != command::BIND_RECEIVER,
    })
}

fn handle_bound_pdu(shared: &SharedSmsc, smsc: &mut Smsc, bind: AcceptedBind, frame: &Frame) {
    let respond = |smsc: &mut Smsc, status| smsc.binds.send(bind.id, frame.response(status, ""));

    match frame.command {
        _ if is_bind_request(frame) => respond(smsc, status::ESME_RALYBND),
        command::SUBMIT_SM | command::QUERY_SM if !bind.can_transmit => {
            respond(smsc, status::ESME_RINVBNDSTS);
        }
        command::SUBMIT_SM => mt::handle_submit_sm(shared, smsc, bind.id, frame),
        command::QUERY_SM => mt::handle_query_sm(smsc, bind.id, frame),
        command::ENQUIRE_LINK => {
            smsc.binds.counts.enquire_links += 1;
            let subject = mt::subject_of(PduKind::EnquireLink, None);
            match mistreatment::find(&smsc.quirks.mistreat, &subject) {
                Some(rule) => rule.apply(&mut smsc.binds, bind.id, frame),
                None => respond(smsc, status::ESME_ROK),
            }
        }
        command::UNBIND => {
            smsc.binds.counts.unbinds += 1;
            respond(smsc, status::ESME_ROK);
            smsc.binds.remove(bind.id);
        }
        _ if frame.is_response() => {
            if let Some(refused) = smsc.binds.handle_response(bind.id, frame) {
                let redeliver = |smsc: &mut Smsc| smsc.binds.deliver(refused, BindPreference::Any);
                run_after(REDELIVERY_DELAY, shared, smsc, redeliver);
            }
        }
        _ => {
            let nack = frame.generic_nack(status::ESME_RINVCMDID);
            smsc.binds.send(bind.id, nack);
        }
    }
}

fn is_bind_request(frame: &Frame) -> bool {
    matches!(
        frame.command,
        command::BIND_RECEIVER | command::BIND_TRANSMITTER | command::BIND_TRANSCEIVER
    )
}

/// Returns the `command_status` with which to answer a bind request.
fn check_bind(smsc: &mut Smsc, request: &Frame, peer: Option<IpAddr>) -> u32 {
    let mut fields = FieldReader::new(&request.body);
    let _system_id = fields.read_c_string();
    let password = fields.read_c_string();
    let _system_type = fields.read_c_string();
    let bind = BindRequest {
        pdu: command::name(request.command),
        interface_version: fields.read_u8().unwrap_or_default(),
        ton: fields.read_u8().unwrap_or_default(),
        npi: fields.read_u8().unwrap_or_default(),
        address_range: String::from_utf8_lossy(fields.read_c_string()).into_owned(),
        peer,
    };
    let is_version_3_3 =
        bind.interface_version <= VERSION_3_3 && request.command != command::BIND_TRANSCEIVER;
    smsc.binds.counts.last_bind = Some(bind);

    if let Some(expected) = &smsc.password
        && expected.as_bytes() != password
    {
        return status::ESME_RINVPASWD;
    }
    if smsc.quirks.only_version_3_3 && !is_version_3_3 {
        return status::ESME_RBINDFAIL;
    }
    if smsc.quirks.refuse_binds > 0 {
        smsc.quirks.refuse_binds -= 1;
        return status::ESME_RALYBND;
    }
    status::ESME_ROK
}
