//! Pins each of tokio's worker threads to a core of its own, on a machine with few cores.
//!
//! When one thread wakes another and the other cores look unavailable, Linux runs the woken thread
//! on the waker's core. The idle cores of a virtual machine do look unavailable. Without pinning,
//! the workers then queue on one core while another core is idle during each sync of the store.

use std::cell::Cell;
use std::thread;

use parking_lot::Mutex;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use tokio::runtime::Builder;

/// The most cores on which worker threads are pinned. A machine with more cores usually has one to
/// spare, and needs no pinning.
const MAX_PINNED_CORES: usize = 4;

thread_local! {
    /// Whether this worker thread has already tried to pin itself to a core.
    static HAS_TAKEN_CORE: Cell<bool> = const { Cell::new(false) };
}

/// Makes a runtime that is about to be built pin each of its worker threads to a core.
///
/// Nothing is pinned unless there will be exactly one worker for each core, which a CPU quota or
/// `TOKIO_WORKER_THREADS` can prevent. If the kernel refuses to pin a thread, the error is ignored,
/// because only speed is lost.
pub fn pin_workers_to_cores(runtime: &mut Builder) {
    let Ok(allowed) = sched_getaffinity(None) else {
        return;
    };
    let cores: Vec<usize> = (0..CpuSet::MAX_CPU)
        .filter(|core| allowed.is_set(*core))
        .collect();
    if !(2..=MAX_PINNED_CORES).contains(&cores.len()) || !has_one_worker_per_core(cores.len()) {
        return;
    }

    // A new thread inherits the single core of the worker that spawns it, so every thread starts
    // by allowing itself all cores again.
    runtime.on_thread_start(move || {
        let _ = sched_setaffinity(None, &allowed);
    });

    // A thread is pinned when tokio first unparks it. Only workers are unparked, so the threads of
    // the blocking pool are never pinned.
    let free_cores = Mutex::new(cores);
    runtime.on_thread_unpark(move || {
        let is_first_unpark = !HAS_TAKEN_CORE.replace(true);
        if is_first_unpark && let Some(core) = free_cores.lock().pop() {
            pin_this_thread(core);
        }
    });
}

fn has_one_worker_per_core(core_count: usize) -> bool {
    if std::env::var_os("TOKIO_WORKER_THREADS").is_some() {
        return false;
    }
    thread::available_parallelism().is_ok_and(|workers| workers.get() == core_count)
}

fn pin_this_thread(core: usize) {
    let mut only_core = CpuSet::new();
    only_core.set(core);
    let _ = sched_setaffinity(None, &only_core);
}
