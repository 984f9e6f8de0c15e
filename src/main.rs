// librdkafka allocates each record on one thread and frees it on another. The system allocator is
// slow at that, and keeps the memory of large, short-lived buffers.
#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

fn main() -> std::process::ExitCode {
    eligd::main()
}
