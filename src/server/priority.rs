//! Keeps compilation and long calls from taking a core away from quick checks.

/// Gives this thread about a tenth of a core that a serving thread also wants, and nearly all of an idle one.
pub(super) fn lower() {
    // Only Linux gives each thread its own priority. Other systems would lower the whole process.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::setpriority_process(None, 10);
}
