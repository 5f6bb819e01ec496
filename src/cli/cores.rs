//! Keeping each of the runtime's workers on a core of its own, on a small machine.
//!
//! Left alone, Linux wakes a thread on the core of the one that woke it when the others look unavailable, as idle ones of
//! a virtual machine do. The workers then queue on one core while another rests through each sync of the store.

use std::thread::{self, ThreadId};

use parking_lot::Mutex;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tokio::runtime::Builder;

/// With more, there is mostly one to spare.
const MOST_CORES: usize = 4;

/// Each core with the thread that has it, from the one that has not woken for longest.
struct Cores(Vec<(usize, Option<ThreadId>)>);

impl Cores {
    /// Notes that a worker is awake, and returns the core that it must move to. A worker that blocks hands its place to
    /// another thread and never says so, which is why a newcomer takes the core that has been quiet longest.
    fn wake(&mut self, worker: ThreadId) -> Option<usize> {
        let own = self.0.iter().position(|(_, holder)| *holder == Some(worker));
        self.0[own.unwrap_or(0)..].rotate_left(1);
        let (core, holder) = self.0.last_mut()?;
        *holder = Some(worker);
        own.is_none().then_some(*core)
    }
}

/// Does nothing if a quota or `TOKIO_WORKER_THREADS` makes the workers fewer or more than the cores.
pub fn spread_workers(runtime: &mut Builder) {
    let Ok(allowed) = sched_getaffinity(None) else { return };
    let cores: Vec<_> = (0..CpuSet::MAX_CPU).filter(|core| allowed.is_set(*core)).map(|core| (core, None)).collect();
    let has_them_all = thread::available_parallelism().is_ok_and(|workers| workers.get() == cores.len());
    if !has_them_all || !(2..=MOST_CORES).contains(&cores.len()) || std::env::var_os("TOKIO_WORKER_THREADS").is_some() {
        return;
    }
    let cores = Mutex::new(Cores(cores));
    // A refusal costs only speed. A new thread would inherit the one core of the worker that made it.
    runtime.on_thread_start(move || _ = sched_setaffinity(None, &allowed)).on_thread_unpark(move || {
        let moved = cores.lock().wake(thread::current().id());
        if let Some(core) = moved {
            let mut only = CpuSet::new();
            only.set(core);
            _ = sched_setaffinity(None, &only);
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn workers_end_up_on_different_cores_after_one_has_been_replaced() {
        let [first, second, third] = [(); 3].map(|()| thread::spawn(|| thread::current().id()).join().unwrap());
        let mut cores = Cores(vec![(4, None), (7, None)]);
        let moves = [first, second, first, second, third, first, third, first].map(|worker| cores.wake(worker));
        assert_eq!(moves, [Some(4), Some(7), None, None, Some(4), Some(7), None, None]);
    }
}
