//! Spreading blocks of work over threads, and stopping them on request.
//!
//! Threads live for one call. There is no pool, so there is nothing to hang in a forked child.

use std::cell::Cell;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Result};

/// Starting a thread costs about 50 µs, so work that ends sooner than this stays on the calling
/// thread.
const WORK_ALONE: Duration = Duration::from_micros(100);
const POLL_EVERY: Duration = Duration::from_millis(50);

/// How many threads may work, and how to learn that the user wants to stop.
pub struct Workers<'a> {
    threads: usize,
    interrupted: &'a dyn Fn() -> bool,
    /// When `interrupted` was last called. It is kept between passes, because otherwise a long run
    /// of short passes would never call it.
    polled: Cell<Instant>,
}

/// Lets a long loop ask whether to give up.
pub struct Watch<'a> {
    stop: &'a AtomicBool,
    /// Only the calling thread's watch has the workers.
    workers: Option<&'a Workers<'a>>,
}

impl Watch<'_> {
    /// Returns whether to give up. Once this is true, whatever the block computes is thrown away.
    pub fn stopped(&self) -> bool {
        if let Some(Workers { interrupted, polled, .. }) = self.workers
            && polled.get().elapsed() > POLL_EVERY
        {
            self.stop.fetch_or(interrupted(), Relaxed);
            polled.set(Instant::now());
        }
        self.stop.load(Relaxed)
    }

    /// Returns the same as [`Self::stopped`] at every 64th step, and false otherwise. It is for
    /// steps that are too short to read the clock at each.
    #[inline(always)]
    pub fn stopped_by(&self, step: usize) -> bool {
        step % 64 == 63 && self.stopped()
    }
}

impl<'a> Workers<'a> {
    /// Returns workers that are never interrupted. A `threads` of 0 means one for each available
    /// core.
    pub fn new(threads: usize) -> Self {
        Self::until(threads, &|| false)
    }

    /// Returns workers that stop once `interrupted` is true. It is called now and then, and only on
    /// the calling thread.
    pub fn until(threads: usize, interrupted: &'a dyn Fn() -> bool) -> Self {
        Self { threads, interrupted, polled: Cell::new(Instant::now()) }
    }

    /// Runs `work` that cannot be divided, on the calling thread.
    pub fn alone<T>(&self, work: impl FnOnce(&Watch) -> T) -> Result<T> {
        let stop = AtomicBool::new(false);
        let watch = Watch { stop: &stop, workers: Some(self) };
        let result = work(&watch);
        if watch.stopped() { Err(Error::Interrupted) } else { Ok(result) }
    }

    pub fn is_alone(&self) -> bool {
        self.threads == 1
    }

    fn count(&self) -> usize {
        match self.threads {
            0 => thread::available_parallelism().map_or(1, usize::from),
            threads => threads,
        }
    }

    /// Calls `work(first_row, block, watch)` on each block of `block_len` rows.
    pub fn fill<T: Send>(
        &self,
        rows: &mut [T],
        block_len: usize,
        work: impl Fn(usize, &mut [T], &Watch) + Sync,
    ) -> Result<()> {
        let (stop, started) = (AtomicBool::new(false), Instant::now());
        let watch = Watch { stop: &stop, workers: Some(self) };
        let mut blocks_left = rows.len().div_ceil(block_len);
        let blocks = Mutex::new(rows.chunks_mut(block_len).enumerate());
        let work_on_next = |watch: &Watch| {
            let next = blocks.lock().unwrap_or_else(PoisonError::into_inner).next();
            next.map(|(index, block)| work(index * block_len, block, watch)).is_some()
        };

        while work_on_next(&watch) {
            blocks_left -= 1;
            if watch.stopped() || blocks_left == 0 || started.elapsed() > WORK_ALONE {
                break;
            }
        }
        if blocks_left > 0 {
            let (caller, finished) = (thread::current(), AtomicUsize::new(0));
            let drain = |watch: &Watch| while !watch.stopped() && work_on_next(watch) {};
            thread::scope(|scope| {
                let help = || {
                    drain(&Watch { stop: &stop, workers: None });
                    finished.fetch_add(1, Relaxed);
                    caller.unpark();
                };
                // If the system refuses a thread, the others do its share.
                let helpers: Vec<_> = (1..self.count().min(blocks_left))
                    .filter_map(|_| thread::Builder::new().spawn_scoped(scope, help).ok())
                    .collect();
                drain(&watch);
                // A helper that panicked ends without being counted.
                while finished.load(Relaxed) < helpers.len()
                    && !helpers.iter().all(|helper| helper.is_finished())
                {
                    thread::park_timeout(POLL_EVERY);
                    watch.stopped();
                }
            });
        }
        if stop.load(Relaxed) { Err(Error::Interrupted) } else { Ok(()) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_row_is_filled_once_at_any_thread_count() {
        for threads in [1, 2, 7] {
            let mut rows = vec![0; 1000];
            let work = |first, block: &mut [usize], _: &Watch| {
                thread::sleep(WORK_ALONE);
                block.iter_mut().zip(first..).for_each(|(row, index)| *row += index);
            };
            Workers::new(threads).fill(&mut rows, 33, work).unwrap();
            assert!(rows.into_iter().eq(0..1000));
        }
    }

    #[test]
    fn a_run_of_short_passes_is_interrupted() {
        let workers = Workers::until(1, &|| true);
        let pass =
            || workers.fill(&mut [0], 1, |_, _: &mut [u8], _| thread::sleep(POLL_EVERY / 20));
        assert!((0..40).any(|_| pass() == Err(Error::Interrupted)));
    }

    #[test]
    fn work_done_alone_is_interrupted() {
        let endless = |watch: &Watch| while !watch.stopped() {};
        assert_eq!(Workers::until(1, &|| true).alone(endless), Err(Error::Interrupted));
    }

    #[test]
    fn an_interruption_reaches_every_thread() {
        let workers = Workers::until(3, &|| true);
        let endless = |first, _: &mut [u8], watch: &Watch| {
            thread::sleep(2 * WORK_ALONE);
            while first > 0 && !watch.stopped() {}
        };
        assert_eq!(workers.fill(&mut [0; 9], 1, endless), Err(Error::Interrupted));
    }
}
