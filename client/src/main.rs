fn main() -> std::process::ExitCode {
    sqfgap_client::run()
}
