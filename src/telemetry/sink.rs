//! Writes lines on a thread of its own, and drops them when the reader falls too far behind.

use std::io::{self, Write};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// The queue has room for the decision log lines of two full batches.
const QUEUED_BYTES: usize = 8 << 20;
/// Waiting this long between writes saves a wake-up for each line.
const WRITE_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Clone)]
pub(crate) struct Sink {
    queue: mpsc::Sender<Vec<u8>>,
    queued_bytes: Arc<AtomicUsize>,
    dropped_lines: Arc<AtomicU64>,
    should_reopen: Arc<AtomicBool>,
}

fn line_count(lines: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', lines).count() as u64
}

impl Sink {
    /// `open` runs on the sink's thread, since opening a pipe waits for its reader. If `can_reopen`, it runs again
    /// for each call to [`Sink::reopen`].
    pub(super) fn start<W: Write>(
        name: &'static str,
        can_reopen: bool,
        open: impl Fn() -> io::Result<W> + Send + 'static,
    ) -> io::Result<Self> {
        let (queue, queued) = mpsc::channel::<Vec<u8>>();
        let sink = Self {
            queue,
            queued_bytes: Arc::default(),
            dropped_lines: Arc::default(),
            should_reopen: Arc::default(),
        };
        let (bytes, dropped, should_reopen) =
            (Arc::clone(&sink.queued_bytes), sink.drops(), Arc::clone(&sink.should_reopen));
        std::thread::Builder::new().name(name.into()).spawn(move || {
            let (mut writer, mut is_failing) = (open(), false);
            while let Ok(mut lines) = queued.recv() {
                queued.try_iter().for_each(|more| lines.extend(more));
                if should_reopen.swap(false, Ordering::Relaxed) && can_reopen {
                    match open() {
                        Ok(reopened) => {
                            writer = Ok(reopened);
                            tracing::info!(log = name, "the file was reopened");
                        }
                        Err(error) => tracing::error!(log = name, %error, "the file cannot be reopened, so the old one stays in use"),
                    }
                }
                let written = writer
                    .as_mut()
                    .map_err(|error| error.kind().into())
                    .and_then(|writer| writer.write_all(&lines).and_then(|()| writer.flush()));
                let was_failing = std::mem::replace(&mut is_failing, written.is_err());
                if let Err(error) = written {
                    if !was_failing {
                        tracing::error!(log = name, %error, "lines cannot be written, and are being dropped");
                    }
                    dropped.fetch_add(line_count(&lines), Ordering::Relaxed);
                }
                bytes.fetch_sub(lines.len(), Ordering::Release);
                std::thread::sleep(WRITE_INTERVAL);
            }
        })?;
        Ok(sink)
    }

    pub(super) fn reopen(&self) {
        self.should_reopen.store(true, Ordering::Relaxed);
        // An empty message wakes the thread, so that the old file is let go even if no line follows.
        let _ = self.queue.send(Vec::new());
    }

    /// Queues one or more complete lines, or drops them if the queue is full.
    pub(super) fn send(&self, lines: Vec<u8>) {
        if self.queued_bytes.load(Ordering::Relaxed) > QUEUED_BYTES {
            self.dropped_lines.fetch_add(line_count(&lines), Ordering::Relaxed);
        } else {
            self.queued_bytes.fetch_add(lines.len(), Ordering::Relaxed);
            let _ = self.queue.send(lines);
        }
    }

    pub(super) fn drops(&self) -> Arc<AtomicU64> {
        Arc::clone(&self.dropped_lines)
    }

    pub(super) fn flush(&self, deadline: Instant) {
        while self.queued_bytes.load(Ordering::Acquire) > 0 && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(1));
        }
    }
}

/// `tracing` writes each event with a single call, so every write is a complete line.
impl Write for Sink {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        self.send(event.to_vec());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
