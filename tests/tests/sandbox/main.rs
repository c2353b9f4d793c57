//! What an application can rely on when it runs a stranger's plugin.

mod backlog;
mod deep;
mod deny;
mod fuel;
mod http;
mod links;
mod lock;
mod manifest;
mod mapping;
mod packages;
mod prices;
mod refused;
mod reuse;
mod schema;
mod stalled;
mod streams;
mod together;

/// Runs `test` on a thread with the smallest stack that the limits are promised for.
fn on_small_thread(test: impl FnOnce() + Send + 'static) {
    let thread = std::thread::Builder::new().stack_size(2 << 20).spawn(test).unwrap();
    if let Err(panic) = thread.join() {
        std::panic::resume_unwind(panic);
    }
}

/// A scratch folder that holds these files.
fn folder_with(files: &[(&str, &str)]) -> tempfile::TempDir {
    let folder = tempfile::tempdir().unwrap();
    for (name, text) in files {
        let path = folder.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(path, text).unwrap();
    }
    folder
}
