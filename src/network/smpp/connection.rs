//! Connecting to an SMSC, binding, and buffered I/O on the bound connection.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use anyhow::{Context, anyhow, bail, ensure};
use bytes::BytesMut;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncReadExt, AsyncWriteExt, DuplexStream};
use tokio::net::{TcpSocket, TcpStream, lookup_host};
use tokio_rustls::TlsConnector;

use super::codes::{command, status};
use super::frame::{BadLength, Frame, SequenceNumbers};
use super::settings::{Settings, Version};
use super::trace::{BindTracer, Direction};
use crate::listen::Stream;

const READ_SIZE: usize = 16 * 1024;

/// How the ESME binds: to send MT messages, to receive MO messages and DLRs, or to do both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BindRole {
    Transceiver,
    Transmitter,
    Receiver,
}

impl BindRole {
    fn bind_command(self) -> u32 {
        match self {
            Self::Transceiver => command::BIND_TRANSCEIVER,
            Self::Transmitter => command::BIND_TRANSMITTER,
            Self::Receiver => command::BIND_RECEIVER,
        }
    }
}

/// The SMSC has answered a bind request with an error.
#[derive(Debug, thiserror::Error)]
#[error("bind refused: {}", status::describe(self.status))]
pub struct BindRefused {
    /// The response's `command_status`.
    pub status: u32,
}

/// A connection to an SMSC, with its buffers. [`Connector::bind`] returns one that is bound.
///
/// PDUs are queued in memory and written together by [`Self::flush`].
pub struct Connection {
    stream: Box<dyn Stream>,
    input: BytesMut,
    output: BytesMut,
    sequence_numbers: SequenceNumbers,
    tracer: BindTracer,
}

impl Connection {
    fn new(stream: Box<dyn Stream>, tracer: BindTracer) -> Self {
        Self {
            stream,
            input: BytesMut::new(),
            output: BytesMut::new(),
            sequence_numbers: SequenceNumbers::default(),
            tracer,
        }
    }

    /// Queues a request, and returns the sequence number that it was given.
    pub fn queue_request(&mut self, command: u32, body: Vec<u8>) -> u32 {
        let sequence = self.sequence_numbers.allocate();
        self.queue(&Frame::request(command, sequence, body));
        sequence
    }

    pub fn queue(&mut self, frame: &Frame) {
        self.tracer.observe(Direction::ToSmsc, frame);
        frame.encode(&mut self.output);
    }

    pub fn has_output(&self) -> bool {
        !self.output.is_empty()
    }

    /// Writes all queued PDUs.
    pub async fn flush(&mut self) -> std::io::Result<()> {
        self.stream.write_all(&self.output).await?;
        self.output.clear();
        self.stream.flush().await
    }

    /// Waits for more bytes from the SMSC. Cancelling it loses no input.
    pub async fn read_more(&mut self) -> anyhow::Result<()> {
        self.input.reserve(READ_SIZE);
        let bytes_read = self.stream.read_buf(&mut self.input).await?;
        ensure!(bytes_read > 0, "the SMSC closed the connection");
        Ok(())
    }

    /// Returns the next PDU among the bytes that have been read, if a whole one is there.
    pub fn next_frame(&mut self) -> Result<Option<Frame>, BadLength> {
        let frame = Frame::decode(&mut self.input)?;
        if let Some(frame) = &frame {
            self.tracer.observe(Direction::FromSmsc, frame);
        }
        Ok(frame)
    }
}

/// How to reach an SMSC.
pub enum Connector {
    Tcp,
    Tls(TlsConnector, ServerName<'static>),
    /// Opens a pipe to an SMSC inside this process: the built-in simulator.
    InProcess(Box<dyn Fn() -> DuplexStream + Send + Sync>),
}

impl Connector {
    /// Chooses TCP or TLS from the settings. Fails if the TLS settings cannot be used.
    pub fn new(settings: &Settings) -> anyhow::Result<Self> {
        if !settings.tls {
            return Ok(Self::Tcp);
        }

        let host = match settings.address.rsplit_once(':') {
            Some((host, _port)) => host.trim_matches(['[', ']']),
            None => "",
        };
        let name = settings.tls_server_name.as_deref().unwrap_or(host);
        let server_name = ServerName::try_from(name.to_owned())
            .with_context(|| format!("{name:?} is no TLS server name"))?;

        let tls_config = crate::tls::client_config(settings.tls_ca_file.as_deref())?;
        Ok(Self::Tls(Arc::new(tls_config).into(), server_name))
    }

    /// Connects, sends the bind request, and waits until the SMSC accepts it.
    ///
    /// There is no time limit here: the caller sets one.
    pub(super) async fn bind(
        &self,
        settings: &Settings,
        role: BindRole,
        tracer: BindTracer,
    ) -> anyhow::Result<Connection> {
        let mut connection = Connection::new(self.connect(settings).await?, tracer);
        connection.queue_request(role.bind_command(), bind_body(settings));

        let bind_response = role.bind_command() | command::RESPONSE;
        loop {
            let Some(frame) = connection.next_frame()? else {
                connection.flush().await?;
                connection.read_more().await?;
                continue;
            };

            if frame.command == bind_response && frame.status == status::ESME_ROK {
                return Ok(connection);
            }
            if frame.is_response() {
                bail!(BindRefused {
                    status: frame.status
                });
            }

            if frame.command == command::ENQUIRE_LINK {
                connection.queue(&frame.response(status::ESME_ROK, ""));
            } else {
                // A message that arrives before the bind response is refused with a temporary
                // error, so that the SMSC sends it again.
                connection.queue(&frame.generic_nack(status::ESME_RX_T_APPN));
            }
        }
    }

    async fn connect(&self, settings: &Settings) -> anyhow::Result<Box<dyn Stream>> {
        match self {
            Self::Tcp => Ok(Box::new(connect_tcp(settings).await?)),
            Self::Tls(connector, server_name) => {
                let socket = connect_tcp(settings).await?;
                let handshake = connector.connect(server_name.clone(), socket);
                Ok(Box::new(handshake.await.context("TLS failed")?))
            }
            Self::InProcess(open_pipe) => Ok(Box::new(open_pipe())),
        }
    }
}

async fn connect_tcp(settings: &Settings) -> anyhow::Result<TcpStream> {
    let socket = match settings.local_address {
        Some(local) => connect_from(local, &settings.address).await?,
        None => TcpStream::connect(&settings.address)
            .await
            .context("cannot connect")?,
    };
    socket.set_nodelay(true)?;
    Ok(socket)
}

/// Connects from the IP address `local` to the first address of `host_and_port` that answers.
async fn connect_from(local: IpAddr, host_and_port: &str) -> anyhow::Result<TcpStream> {
    let mut last_error = anyhow!("the SMSC has no address of the same family as local_address");

    for remote in lookup_host(host_and_port).await.context("cannot connect")? {
        let socket = match (local, remote.ip()) {
            (IpAddr::V4(_), IpAddr::V4(_)) => TcpSocket::new_v4()?,
            (IpAddr::V6(_), IpAddr::V6(_)) => TcpSocket::new_v6()?,
            _ => continue,
        };
        socket
            .bind(SocketAddr::new(local, 0))
            .with_context(|| format!("cannot connect from local_address {local}"))?;
        match socket.connect(remote).await {
            Ok(stream) => return Ok(stream),
            Err(error) => last_error = anyhow!(error).context("cannot connect"),
        }
    }
    Err(last_error)
}

/// Encodes the body of a bind request.
///
/// The rusmpp crate is not used for this, because it limits the password to eight characters, as
/// SMPP does. Many SMSCs issue longer passwords.
fn bind_body(settings: &Settings) -> Vec<u8> {
    let interface_version = match settings.version {
        Version::V3_3 => 0x33,
        Version::V3_4 => 0x34,
    };

    let mut body = Vec::new();
    for c_string in [
        settings.system_id.as_str(),
        settings.password.expose(),
        settings.system_type.as_str(),
    ] {
        body.extend_from_slice(c_string.as_bytes());
        body.push(0);
    }
    body.extend([interface_version, settings.bind_ton, settings.bind_npi]);
    body.extend_from_slice(settings.address_range.as_bytes());
    body.push(0);
    body
}
