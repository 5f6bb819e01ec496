//! The `parlayd` executable. It chooses the allocator, and the library does everything else.

use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> ExitCode {
    parlayd::run()
}
