//! Opening a connection and binding it.

use std::sync::Arc;

use anyhow::{Context, bail, ensure};
use bytes::BytesMut;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::Settings;
use super::frame::{Frame, Sequence, command, status};
use crate::listen::Stream;

const VERSION_3_4: u8 = 0x34;
const READ_SIZE: usize = 16 * 1024;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Transceiver,
    Transmitter,
    Receiver,
}

/// A connection with its buffers.
pub struct Wire {
    stream: Box<dyn Stream>,
    pub input: BytesMut,
    output: BytesMut,
    sequence: Sequence,
}

impl Wire {
    /// Buffers a request and returns its sequence number.
    pub fn request(&mut self, command: u32, body: Vec<u8>) -> u32 {
        let sequence = self.sequence.advance();
        self.send(&Frame::request(command, sequence, body));
        sequence
    }

    pub fn send(&mut self, frame: &Frame) {
        frame.write(&mut self.output);
    }

    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    pub async fn flush(&mut self) -> std::io::Result<()> {
        self.stream.write_all(&self.output).await?;
        self.output.clear();
        self.stream.flush().await
    }

    /// Reads more into `input`. Safe to cancel.
    pub async fn fill(&mut self) -> anyhow::Result<()> {
        self.input.reserve(READ_SIZE);
        ensure!(
            self.stream.read_buf(&mut self.input).await? > 0,
            "the SMSC closed the connection"
        );
        Ok(())
    }
}

pub enum Connector {
    Plain,
    Tls(TlsConnector, ServerName<'static>),
    /// To an SMSC in this process.
    Pipe(Box<dyn Fn() -> tokio::io::DuplexStream + Send + Sync>),
}

impl Connector {
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        if !settings.tls {
            return Ok(Self::Plain);
        }
        let host = settings
            .address
            .rsplit_once(':')
            .map_or("", |(host, _)| host.trim_matches(['[', ']']));
        let name = settings.tls_server_name.as_deref().unwrap_or(host);
        let name = ServerName::try_from(name.to_owned())
            .with_context(|| format!("{name:?} is no TLS server name"))?;
        Ok(Self::Tls(
            Arc::new(crate::tls::client(settings.tls_ca_file.as_deref())?).into(),
            name,
        ))
    }

    pub(super) async fn bind(&self, settings: &Settings, role: Role) -> anyhow::Result<Wire> {
        let socket = async {
            let socket = TcpStream::connect(&settings.address)
                .await
                .context("cannot connect")?;
            socket.set_nodelay(true)?;
            anyhow::Ok(socket)
        };
        let stream: Box<dyn Stream> = match self {
            Self::Plain => Box::new(socket.await?),
            Self::Tls(tls, name) => Box::new(
                tls.connect(name.clone(), socket.await?)
                    .await
                    .context("TLS failed")?,
            ),
            Self::Pipe(open) => Box::new(open()),
        };
        let mut wire = Wire {
            stream,
            input: BytesMut::new(),
            output: BytesMut::new(),
            sequence: Sequence::default(),
        };
        let command = match role {
            Role::Transceiver => command::BIND_TRANSCEIVER,
            Role::Transmitter => command::BIND_TRANSMITTER,
            Role::Receiver => command::BIND_RECEIVER,
        };
        // Written by hand, since many SMSCs issue passwords longer than the eight characters that rusmpp allows.
        let names = [
            &settings.system_id,
            settings.password.expose(),
            &settings.system_type,
        ]
        .join("\0");
        wire.request(
            command,
            [names.as_bytes(), &[0, VERSION_3_4, 0, 0, 0]].concat(),
        );
        loop {
            match Frame::cut(&mut wire.input)? {
                Some(frame)
                    if frame.command == command | command::RESPONSE
                        && frame.status == status::OK =>
                {
                    return Ok(wire);
                }
                Some(frame) if frame.is_response() => {
                    bail!("bind refused: {}", status::describe(frame.status))
                }
                Some(frame) if frame.command == command::ENQUIRE_LINK => {
                    wire.send(&frame.response(status::OK, ""))
                }
                // Nothing is taken before the bind is confirmed. The SMSC will offer it again.
                Some(frame) => wire.send(&frame.nack(status::TEMPORARY_ERROR)),
                None => {
                    wire.flush().await?;
                    wire.fill().await?;
                }
            }
        }
    }
}
