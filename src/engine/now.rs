//! The time of a batch of checks.

use std::cell::OnceCell;
use std::time::SystemTime;

/// A fixed time, or a clock that is read once, when a check first needs it. Most checks never do.
pub(crate) enum Now {
    At(SystemTime),
    Clock(fn() -> SystemTime, OnceCell<SystemTime>),
}

impl Now {
    #[inline]
    pub(crate) fn get(&self) -> SystemTime {
        match self {
            Self::At(time) => *time,
            Self::Clock(read, time) => *time.get_or_init(read),
        }
    }
}

impl From<SystemTime> for Now {
    #[inline]
    fn from(time: SystemTime) -> Self {
        Self::At(time)
    }
}
