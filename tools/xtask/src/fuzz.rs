//! `cargo xtask fuzz`.

pub fn run(_arguments: &[&str]) -> Result<(), String> {
    unimplemented!()
}
