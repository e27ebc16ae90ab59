//! The `tiot` command.

fn main() -> std::process::ExitCode {
    tiot::cli::main()
}
