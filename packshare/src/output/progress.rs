//! The progress of long work, on standard error.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::terminal;

/// Work that ends sooner shows nothing.
const BAR_DELAY: Duration = Duration::from_millis(300);
const BAR_INTERVAL: Duration = Duration::from_millis(100);
const LINE_INTERVAL: Duration = Duration::from_secs(10);
const STEPS: u64 = 1000;

/// A bar on a terminal, which vanishes when dropped; elsewhere a plain line now and then.
#[derive(Debug)]
pub struct Progress {
    bar: Option<ProgressBar>,
    next_update: Mutex<Instant>,
}

impl Progress {
    /// Starts the clock. Nothing shows before the first [`update`](Self::update).
    pub fn start() -> Self {
        let bar = io::stderr().is_terminal().then(|| {
            let style =
                ProgressStyle::with_template("[{bar:24}] {percent:>3}% {elapsed} {wide_msg}");
            let style = style.expect("the template is valid").progress_chars("=> ");
            ProgressBar::new(STEPS).with_style(style).with_finish(ProgressFinish::AndClear)
        });
        let delay = if bar.is_some() { BAR_DELAY } else { LINE_INTERVAL };
        Self { bar, next_update: Mutex::new(Instant::now() + delay) }
    }

    /// Like [`update`](Self::update), as the watcher of a run that is never stopped.
    pub fn watch(&self, fraction: f64, activity: impl std::fmt::Display) -> ControlFlow<()> {
        self.update(fraction, activity);
        ControlFlow::Continue(())
    }

    /// Reports the `fraction` of the work that is done, from 0 to 1, and what is happening now.
    pub fn update(&self, fraction: f64, activity: impl std::fmt::Display) {
        let now = Instant::now();
        let mut next_update = self.next_update.lock().unwrap_or_else(PoisonError::into_inner);
        if now < *next_update {
            return;
        }
        let activity = terminal::printable(&activity.to_string());
        if let Some(bar) = &self.bar {
            bar.set_message(activity);
            bar.set_position((fraction * STEPS as f64) as u64);
            *next_update = now + BAR_INTERVAL;
        } else {
            terminal::remark(format_args!("{:3.0}% {activity}", fraction * 100.0));
            *next_update = now + LINE_INTERVAL;
        }
    }
}
