// librdkafka allocates each record on one thread and frees it on another. The system allocator is
// slow at that, and never gives back what a load or a checkpoint needed for a moment.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

/// With few arenas and a short delay, what has been freed soon goes back to the system.
/// `MALLOC_CONF` overrides this.
#[allow(unsafe_code, reason = "jemalloc reads its options from a C string with this symbol")]
#[unsafe(export_name = "malloc_conf")]
static ALLOCATOR_OPTIONS: &[u8; 30] = b"narenas:2,dirty_decay_ms:1000\0";

fn main() -> std::process::ExitCode {
    eligd::main()
}
