//! Writes lines on a thread of its own, and drops them when the reader falls too far behind.

use std::io::{self, Write};
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

/// Holds the lines of two full batches.
const QUEUED_BYTES: usize = 8 << 20;
/// Waiting this long between writes saves a wake-up for each line.
const GATHERING: Duration = Duration::from_millis(5);

#[derive(Clone)]
pub(crate) struct Sink {
    queue: mpsc::Sender<Vec<u8>>,
    queued_bytes: Arc<AtomicUsize>,
    dropped_lines: Arc<AtomicU64>,
}

fn line_count(lines: &[u8]) -> u64 {
    memchr::memchr_iter(b'\n', lines).count() as u64
}

impl Sink {
    /// `open` runs on the sink's thread, since opening a pipe waits for its reader.
    pub(super) fn start<W: Write>(
        name: &'static str,
        open: impl FnOnce() -> io::Result<W> + Send + 'static,
    ) -> io::Result<Self> {
        let (queue, queued) = mpsc::channel::<Vec<u8>>();
        let sink = Self { queue, queued_bytes: Arc::default(), dropped_lines: Arc::default() };
        let (bytes, dropped) = (Arc::clone(&sink.queued_bytes), sink.drops());
        std::thread::Builder::new().name(name.into()).spawn(move || {
            let (mut writer, mut is_failing) = (open(), false);
            while let Ok(mut lines) = queued.recv() {
                queued.try_iter().for_each(|more| lines.extend(more));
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
                std::thread::sleep(GATHERING);
            }
        })?;
        Ok(sink)
    }

    /// `lines` are whole lines.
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

/// The logger writes each event whole.
impl Write for Sink {
    fn write(&mut self, event: &[u8]) -> io::Result<usize> {
        self.send(event.to_vec());
        Ok(event.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
