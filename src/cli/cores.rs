//! Keeping each of the runtime's workers on a core of its own, on a small machine.
//!
//! Left alone, Linux wakes a thread on the core of the one that woke it when the others look unavailable, as idle ones of
//! a virtual machine do. The workers then queue on one core while another rests through each sync of the store.

use std::cell::Cell;
use std::thread;

use parking_lot::Mutex;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tokio::runtime::Builder;

/// With more, there is mostly one to spare.
const MOST_CORES: usize = 4;

thread_local! {
    static IS_PLACED: Cell<bool> = const { Cell::new(false) };
}

/// Does nothing if a quota or `TOKIO_WORKER_THREADS` makes the workers fewer or more than the cores.
pub fn spread_workers(runtime: &mut Builder) {
    let Ok(allowed) = sched_getaffinity(None) else {
        return;
    };
    let cores: Vec<_> = (0..CpuSet::MAX_CPU)
        .filter(|core| allowed.is_set(*core))
        .collect();
    let has_them_all =
        thread::available_parallelism().is_ok_and(|workers| workers.get() == cores.len());
    if !has_them_all
        || !(2..=MOST_CORES).contains(&cores.len())
        || std::env::var_os("TOKIO_WORKER_THREADS").is_some()
    {
        return;
    }
    let cores = Mutex::new(cores);
    // A refusal costs only speed. A new thread would inherit the one core of the worker that made it.
    runtime
        .on_thread_start(move || _ = sched_setaffinity(None, &allowed))
        .on_thread_unpark(move || {
            if !IS_PLACED.replace(true)
                && let Some(core) = cores.lock().pop()
            {
                let mut only = CpuSet::new();
                only.set(core);
                _ = sched_setaffinity(None, &only);
            }
        });
}
