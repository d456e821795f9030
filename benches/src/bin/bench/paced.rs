//! Sends calls at a fixed rate, whether or not earlier ones are answered, and times each from when it was due.
//!
//! A client that waits for answers sends less during a stall, and so hides it. To keep the client's own delays out of the
//! figures, this writes the few HTTP/2 frames that it needs by hand.

use std::collections::HashMap;
use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};

use crate::client::CHECK;
use crate::servers::Server;

const CONNECTIONS: usize = 4;
/// The server's default limit. Calls beyond it wait here, and their clock runs.
const STREAMS: usize = 256;
const DATA: u8 = 0;
const HEADERS: u8 = 1;
const RESET: u8 = 3;
const SETTINGS: u8 = 4;
const GO_AWAY: u8 = 7;
const WINDOW_UPDATE: u8 = 8;
const END_STREAM: u8 = 1;
const ACK: u8 = 1;
const END_HEADERS: u8 = 4;

fn frame(out: &mut Vec<u8>, kind: u8, flags: u8, stream: u32, payload: &[u8]) {
    out.extend(&(payload.len() as u32).to_be_bytes()[1..]);
    out.extend([kind, flags]);
    out.extend(stream.to_be_bytes());
    out.extend(payload);
}

struct Connection {
    socket: TcpStream,
    unsent: Vec<u8>,
    unread: Vec<u8>,
    next_stream: u32,
    /// When each open call was due, and whether its answer has had data.
    open: HashMap<u32, (Instant, bool)>,
}

impl Connection {
    fn new(port: u16) -> Result<Self> {
        let socket = TcpStream::connect(("127.0.0.1", port))?;
        socket.set_nodelay(true)?;
        socket.set_nonblocking(true)?;
        let mut unsent = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n".to_vec();
        frame(&mut unsent, SETTINGS, 0, 0, &[]);
        frame(&mut unsent, WINDOW_UPDATE, 0, 0, &(1u32 << 30).to_be_bytes());
        Ok(Self { socket, unsent, unread: Vec::new(), next_stream: 1, open: HashMap::new() })
    }

    fn call(&mut self, body: &[u8], due: Instant) {
        // POST and http, then the path and the content type: added to the header table once, and then named by index.
        let first = || {
            [b"\x83\x86\x44", &[CHECK.len() as u8][..], CHECK.as_bytes(), b"\x5f\x10application/grpc"]
                .concat()
        };
        let headers = if self.next_stream == 1 { &first()[..] } else { b"\x83\x86\xbf\xbe" };
        frame(&mut self.unsent, HEADERS, END_HEADERS, self.next_stream, headers);
        frame(&mut self.unsent, DATA, END_STREAM, self.next_stream, body);
        self.open.insert(self.next_stream, (due, false));
        self.next_stream += 2;
    }

    fn exchange(&mut self, buffer: &mut [u8], latencies: &mut Vec<f64>) -> Result<()> {
        let done = |result: std::io::Result<usize>| {
            result.or_else(|error| if error.kind() == ErrorKind::WouldBlock { Ok(0) } else { Err(error) })
        };
        if !self.unsent.is_empty() {
            let sent = done(self.socket.write(&self.unsent))?;
            self.unsent.drain(..sent);
        }
        let read = done(self.socket.read(buffer))?;
        self.unread.extend(&buffer[..read]);
        let (mut at, now) = (0, Instant::now());
        while let Some(&[a, b, c, kind, flags, d, e, f, g]) = self.unread.get(at..at + 9) {
            let (end, stream) =
                (at + 9 + u32::from_be_bytes([0, a, b, c]) as usize, u32::from_be_bytes([d, e, f, g]));
            if end > self.unread.len() {
                break;
            }
            match kind {
                DATA => self.open.get_mut(&stream).into_iter().for_each(|call| call.1 = true),
                HEADERS if flags & END_STREAM != 0 => match self.open.remove(&stream) {
                    Some((due, true)) => latencies.push((now - due).as_nanos() as f64),
                    _ => bail!("a call ended in an error"),
                },
                SETTINGS if flags & ACK == 0 => frame(&mut self.unsent, SETTINGS, ACK, 0, &[]),
                RESET | GO_AWAY => bail!("the server reset a call or the connection"),
                _ => {}
            }
            at = end;
        }
        self.unread.drain(..at);
        Ok(())
    }
}

/// How long the load runs before it is measured, and then while it is.
#[derive(Clone, Copy)]
pub struct Stretch {
    pub warm_up: Duration,
    pub measured: Duration,
}

/// The 99th percentile in nanoseconds. Any error fails the benchmark. `tick` is told how long the load has run.
pub fn p99(
    server: &Server,
    bodies: &[Vec<u8>],
    per_second: f64,
    Stretch { warm_up, measured }: Stretch,
    mut tick: impl FnMut(Duration) -> Result<()>,
) -> Result<f64> {
    let mut connections =
        (0..CONNECTIONS).map(|_| Connection::new(server.port)).collect::<Result<Vec<_>>>()?;
    let length = warm_up + measured;
    let [skipped, total] = [warm_up, length].map(|time| (per_second * time.as_secs_f64()) as usize);
    let (mut latencies, mut buffer, mut sent, started) =
        (Vec::with_capacity(total), vec![0; 1 << 16], 0, Instant::now());
    while latencies.len() < total {
        let now = Instant::now();
        ensure!(now - started < 3 * length, "the server cannot keep up");
        tick(now - started)?;
        let due = |call: usize| started + Duration::from_secs_f64(call as f64 / per_second);
        while sent < total && due(sent) <= now && connections[sent % CONNECTIONS].open.len() < STREAMS {
            connections[sent % CONNECTIONS].call(&bodies[sent % bodies.len()], due(sent));
            sent += 1;
        }
        connections.iter_mut().try_for_each(|connection| connection.exchange(&mut buffer, &mut latencies))?;
    }
    let latencies = &mut latencies[skipped..];
    latencies.sort_by(f64::total_cmp);
    Ok(latencies[latencies.len() * 99 / 100])
}
