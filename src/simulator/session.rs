//! One connection to the simulator.

use std::time::Duration;

use crate::listen::Stream;
use bytes::BytesMut;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::sync::mpsc;

use super::quirks::use_one;
use super::{Shared, Smsc, submit};
use crate::network::smpp::codes::{command, status};
use crate::network::smpp::frame::{FieldReader, Frame, SequenceNumbers};

const MAX_QUEUED_PDUS: usize = 65_536;
const REDELIVER_AFTER: Duration = Duration::from_millis(200);

/// Does something to the SMSC after a delay, or at once if there is none.
pub fn later(
    shared: &Shared,
    smsc: &mut Smsc,
    delay: Duration,
    action: impl FnOnce(&mut Smsc) + Send + 'static,
) {
    if delay.is_zero() {
        return action(smsc);
    }
    let shared = shared.clone();
    tokio::spawn(async move {
        tokio::time::sleep(delay).await;
        action(&mut shared.lock());
    });
}

pub async fn serve(socket: Box<dyn Stream>, shared: Shared) -> anyhow::Result<()> {
    let mut session = Session {
        socket,
        shared,
        input: BytesMut::new(),
        bound: None,
    };
    let result = session.run().await;
    if let Some((id, _)) = session.bound {
        session.shared.lock().binds.remove(id);
    }
    result
}

struct Session {
    socket: Box<dyn Stream>,
    shared: Shared,
    input: BytesMut,
    /// The bind's id and the command that made it.
    bound: Option<(u64, u32)>,
}

impl Session {
    async fn run(&mut self) -> anyhow::Result<()> {
        let (sender, mut receiver) = mpsc::channel::<Frame>(MAX_QUEUED_PDUS);
        let (mut sender, mut frames, mut output) = (Some(sender), Vec::new(), BytesMut::new());
        loop {
            self.input.reserve(16 * 1024);
            let open = tokio::select! {
                biased;
                count = receiver.recv_many(&mut frames, 1024) => count > 0,
                count = self.socket.read_buf(&mut self.input) => count? > 0,
            };
            if !open {
                return Ok(());
            }
            frames.drain(..).for_each(|frame| frame.encode(&mut output));
            self.socket.write_all_buf(&mut output).await?;
            while let Some(frame) = Frame::decode(&mut self.input)? {
                self.handle(&frame, &mut sender);
            }
        }
    }

    /// `unbound` is the connection's output until a bind hands it to the SMSC.
    fn handle(&mut self, frame: &Frame, unbound: &mut Option<mpsc::Sender<Frame>>) {
        let smsc = &mut *self.shared.lock();
        if smsc.quirks.silent {
            return;
        }
        let is_bind = matches!(
            frame.command,
            command::BIND_RECEIVER | command::BIND_TRANSMITTER | command::BIND_TRANSCEIVER
        );
        let Some((id, role)) = self.bound else {
            let status = if is_bind {
                check_bind(smsc, frame)
            } else {
                status::ESME_RINVBNDSTS
            };
            // A refused connection is closed by dropping its output.
            let Some(output) = unbound.take() else { return };
            let _ = output.try_send(frame.response(status, "simulator\0"));
            if status == status::ESME_ROK {
                let id = smsc.binds.counts.bind_attempts;
                smsc.binds.add(
                    id,
                    frame.command,
                    output,
                    SequenceNumbers::starting_after(smsc.quirks.sequence_from),
                );
                self.bound = Some((id, frame.command));
            }
            return;
        };
        match frame.command {
            _ if is_bind => smsc
                .binds
                .send(id, frame.response(status::ESME_RALYBND, "")),
            command::SUBMIT_SM | command::QUERY_SM if role == command::BIND_RECEIVER => {
                smsc.binds
                    .send(id, frame.response(status::ESME_RINVBNDSTS, ""));
            }
            command::SUBMIT_SM => submit::submit(&self.shared, smsc, id, frame),
            command::QUERY_SM => submit::query(smsc, id, frame),
            command::ENQUIRE_LINK => {
                smsc.binds.counts.enquire_links += 1;
                smsc.binds.send(id, frame.response(status::ESME_ROK, ""));
            }
            command::UNBIND => {
                smsc.binds.counts.unbinds += 1;
                smsc.binds.send(id, frame.response(status::ESME_ROK, ""));
                smsc.binds.remove(id);
            }
            _ if frame.is_response() => {
                if let Some(again) = smsc.binds.acknowledge(id, frame) {
                    later(&self.shared, smsc, REDELIVER_AFTER, |smsc| {
                        smsc.binds.deliver(again, None)
                    });
                }
            }
            _ => smsc
                .binds
                .send(id, frame.generic_nack(status::ESME_RINVCMDID)),
        }
    }
}

fn check_bind(smsc: &mut Smsc, frame: &Frame) -> u32 {
    smsc.binds.counts.bind_attempts += 1;
    let mut fields = FieldReader::new(&frame.body);
    let (_system_id, password) = (fields.read_c_string(), fields.read_c_string());
    if smsc
        .password
        .as_ref()
        .is_some_and(|wanted| wanted.as_bytes() != password)
    {
        status::ESME_RINVPASWD
    } else if use_one(&mut smsc.quirks.refuse_binds) {
        status::ESME_RALYBND
    } else {
        status::ESME_ROK
    }
}
