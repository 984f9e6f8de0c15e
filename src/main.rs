fn main() -> std::process::ExitCode {
    eligd::main()
}
