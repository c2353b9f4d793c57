//! `peers run FILE` runs one workload and prints its checksum.
//! `peers embed` prints the embedding costs, as `name TAB number TAB unit`.

const _: () = assert!(
    cfg!(feature = "lua54") as u8
        + cfg!(feature = "luau") as u8
        + cfg!(feature = "luau-jit") as u8
        + cfg!(feature = "luajit") as u8
        + cfg!(feature = "native") as u8
        == 1,
    "enable exactly one of the features lua54, luau, luau-jit, luajit, native"
);

#[cfg(not(feature = "native"))]
mod coroutines;
#[cfg_attr(feature = "native", path = "native.rs")]
#[cfg_attr(not(feature = "native"), path = "lua.rs")]
mod engine;
#[cfg(not(feature = "native"))]
mod fields;
mod measure;

use std::process::ExitCode;

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

fn main() -> ExitCode {
    let args: Vec<String> = std::env::args().skip(1).collect();
    let result = match args.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["run", workload] => engine::run(workload),
        ["embed"] => engine::embed(),
        _ => Err("usage: peers run FILE | peers embed".into()),
    };
    if let Err(error) = result {
        eprintln!("peers: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
