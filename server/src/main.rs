fn main() -> std::process::ExitCode {
    sqfgap_server::run()
}
