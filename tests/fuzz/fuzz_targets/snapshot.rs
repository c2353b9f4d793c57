//! Any bytes are refused as a snapshot, or are one that can be written again and restored. The script
//! then still runs, and leaves an empty heap.

#![no_main]

use std::sync::LazyLock;

use lozenge::{Engine, ErrorKind, Grants, Limits, Script, Snapshot, Store};

static SCRIPT: LazyLock<(Engine, Script)> = LazyLock::new(|| {
    let engine = Engine::new();
    let source = include_str!("../../tests/host/stored/everything.loz");
    let script = engine.compile("everything.loz", source).unwrap();
    (engine, script)
});

fn is_limit(error: lozenge::Error) {
    use ErrorKind::*;
    assert!(matches!(error.kind(), Fuel | Memory | Depth | State), "{error}");
}

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    let read = serde_json::from_slice(bytes).ok().or_else(|| postcard::from_bytes(bytes).ok());
    let Some::<Snapshot>(saved) = read else { return };
    let compact = postcard::to_stdvec(&saved).unwrap();
    assert_eq!(postcard::from_bytes::<Snapshot>(&compact).unwrap(), saved);

    let (engine, script) = &*SCRIPT;
    let mut store = Store::new(engine);
    store.set_limits(Limits::default().with_memory(4 << 20).with_fuel(100_000));
    let plugin = store.instantiate(script, Grants::new()).unwrap();
    store.restore(plugin, &saved).map_or_else(is_limit, drop);
    plugin.call::<String>(&mut store, "show", ()).map_or_else(is_limit, drop);
    store.snapshot(plugin).map_or_else(is_limit, |again| {
        let text = serde_json::to_string(&again).unwrap();
        assert_eq!(serde_json::from_str::<Snapshot>(&text).unwrap(), again);
    });
    store.remove(plugin).unwrap();
    assert_eq!(store.live_objects(), 0);
});
