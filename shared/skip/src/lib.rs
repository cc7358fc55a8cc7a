//! Marks a test as ignored when a service that it needs is missing.
//!
//! Rust's test runner cannot skip a test that has started, and reports one that returns early as passed. So the
//! choice is made when the test is compiled. A change of the environment recompiles tests, and nothing else.

mod programs;

use proc_macro::TokenStream;

const POSTGRES_URL: &str = "SQFGAP_TEST_POSTGRES_URL";

/// Goes above `#[test]`, with one or more of `postgres`, `chromedriver` and `initdb`.
///
/// With `CI=true` nothing is ignored, so the test must fail if it finds its service missing.
#[proc_macro_attribute]
pub fn skip_without(services: TokenStream, test: TokenStream) -> TokenStream {
    let mut code = watch("CI");
    let mut remedies = Vec::new();
    for service in services.to_string().split(',').map(str::trim) {
        if service == "postgres" {
            code += &watch(POSTGRES_URL);
            if std::env::var(POSTGRES_URL).unwrap_or_default().is_empty() {
                remedies.push(format!("set {POSTGRES_URL}"));
            }
        } else {
            assert!(programs::PROGRAMS.contains(&service), "{service:?} is not a known service");
            if programs::find(service).is_none() {
                remedies.push(format!("install {service}"));
            }
        }
    }
    if !remedies.is_empty() && std::env::var("CI").as_deref() != Ok("true") {
        code += &format!("#[ignore = \"to run it, {}\"]", remedies.join(" and "));
    }
    code.parse::<TokenStream>().expect("the code above is Rust").into_iter().chain(test).collect()
}

/// Cargo recompiles a crate when a variable that it reads with `option_env!` changes.
fn watch(variable: &str) -> String {
    format!("const _: Option<&str> = option_env!({variable:?});")
}
