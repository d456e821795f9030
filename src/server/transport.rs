//! Wraps a connection's socket, to time its HTTP/2 handshake, repair `:authority`, and notice writes.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::time::{Instant, Sleep};

use super::authority::AuthorityRewriter;

/// HTTP/2's preface, and the header of the SETTINGS frame that must follow it.
const OPENING_BYTES: usize = 24 + 9;

pub(super) struct ConnectionIo<S> {
    stream: S,
    /// The deadline for the opening bytes, and how many have yet to come.
    opening: Option<(Pin<Box<Sleep>>, usize)>,
    rewriter: Option<AuthorityRewriter>,
    /// Set by each write. At shutdown, it shows whether a response is still being sent.
    has_written: Arc<AtomicBool>,
}

impl<S> ConnectionIo<S> {
    pub(super) fn new(
        stream: S,
        deadline: Option<Instant>,
        rewriter: Option<AuthorityRewriter>,
        has_written: Arc<AtomicBool>,
    ) -> Self {
        Self {
            stream,
            opening: deadline.map(|at| (Box::pin(tokio::time::sleep_until(at)), OPENING_BYTES)),
            rewriter,
            has_written,
        }
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for ConnectionIo<S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let polled = Pin::new(&mut self.stream).poll_read(context, buffer);
        let read = buffer.filled_mut().split_at_mut(before).1;
        if let Some(rewriter) = &mut self.rewriter {
            rewriter.rewrite(read);
        }
        if let Some((deadline, missing)) = &mut self.opening {
            *missing = missing.saturating_sub(read.len());
            if *missing == 0 {
                self.opening = None;
            } else if polled.is_pending() && deadline.as_mut().poll(context).is_ready() {
                return Poll::Ready(Err(io::Error::new(
                    io::ErrorKind::TimedOut,
                    "the handshake took too long",
                )));
            }
        }
        polled
    }
}

impl<S: AsyncWrite + Unpin> AsyncWrite for ConnectionIo<S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.has_written.store(true, Ordering::Relaxed);
        Pin::new(&mut self.stream).poll_write(context, bytes)
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.has_written.store(true, Ordering::Relaxed);
        Pin::new(&mut self.stream).poll_write_vectored(context, parts)
    }

    fn is_write_vectored(&self) -> bool {
        self.stream.is_write_vectored()
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut self.stream).poll_shutdown(context)
    }
}
