// librdkafka allocates each record on one thread and frees it on another. The system allocator is
// slow at that, and never gives back what a load or a checkpoint needed for a moment.
#[global_allocator]
static ALLOCATOR: tikv_jemallocator::Jemalloc = tikv_jemallocator::Jemalloc;

fn main() -> std::process::ExitCode {
    eligd::main()
}
