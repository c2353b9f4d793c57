//! Holds the JSON Schema against the parser: at each level of a manifest, both must know the same
//! keys, require the same ones, and take the same values.

use lozenge::Error;
use lozenge::manifest::{Manifest, PACKAGE_SCHEMA, SCHEMA};
use serde_json::{Value, json};

use crate::folder_with;

/// Each mapping of [`sample`], and the part of the schema that describes it.
const LEVELS: [(&str, &str); 12] = [
    ("", ""),
    ("/natives/0", "/properties/natives/items"),
    ("/defaults", "/properties/defaults"),
    ("/defaults/limits", "/definitions/limits"),
    ("/plugins/p", "/definitions/plugin"),
    ("/plugins/p/limits", "/definitions/limits"),
    ("/capabilities/dir", "/definitions/dir"),
    ("/capabilities/http", "/definitions/http"),
    ("/capabilities/env", "/definitions/env"),
    ("/capabilities/clock", "/definitions/clock"),
    ("/capabilities/random", "/definitions/random"),
    ("/capabilities/log", "/definitions/log"),
];

/// A manifest with every key. JSON is YAML too.
fn sample() -> Value {
    json!({
        "version": 1,
        "natives": [{ "path": "none", "sha256": "0".repeat(64) }],
        "definitions": [],
        "discover": [],
        "defaults": { "grants": {}, "limits": { "fuel": 1, "memory": "1MiB", "time": "1s", "depth": 1, "waits": 2 } },
        "capabilities": {
            "dir": { "type": "dir", "shared": true, "path": ".", "access": "read", "create": false, "deny": ["a"] },
            "http": { "type": "http", "shared": true, "allow": ["https://a.test"], "timeout": "1s", "root_certificates": "ca.pem" },
            "env": { "type": "env", "shared": true, "allow": ["A"] },
            "clock": { "type": "clock", "shared": true, "time": "2030-01-31T12:00:00Z" },
            "random": { "type": "random", "shared": true, "seed": 1 },
            "log": { "type": "log", "shared": true },
        },
        "plugins": { "p": {
            "script": "p.loz", "grants": {}, "links": [], "config": 1, "enabled": true, "state": "p.json",
            "limits": { "fuel": 1, "memory": "1MiB", "time": "1s", "depth": 1, "waits": 2 },
        } },
    })
}

fn schema() -> Value {
    serde_json::from_str(SCHEMA).unwrap()
}

fn load(
    level: &str,
    edit: impl FnOnce(&mut serde_json::Map<String, Value>),
) -> Result<Manifest, Error> {
    let mut manifest = sample();
    // A native library is refused once the keys are read, and would hide what is checked later.
    if !level.starts_with("/natives") {
        manifest["natives"] = json!([]);
    }
    edit(manifest.pointer_mut(level).unwrap().as_object_mut().unwrap());
    // Without its `script`, the entry adds to this package.
    if manifest.pointer("/plugins/p").is_some_and(|it| it.get("script").is_none()) {
        manifest["discover"] = json!(["."]);
    }
    let (manifest, package) = (format!("{manifest:#}"), "version: 1\nname: p");
    let pem = rcgen::generate_simple_self_signed(["a.test".into()]).unwrap().cert.pem();
    let folder = folder_with(&[
        ("lozenge.yaml", &manifest),
        ("p.loz", ""),
        ("p/plugin.yaml", package),
        ("ca.pem", &pem),
    ]);
    Manifest::load(folder.path().join("lozenge.yaml"))
}

fn is_accepted(loaded: Result<Manifest, Error>) -> bool {
    loaded.err().is_none_or(|error| error.code() == "native")
}

fn sorted<'a>(names: impl Iterator<Item = &'a str>) -> Vec<&'a str> {
    let mut names: Vec<_> = names.collect();
    names.sort_unstable();
    names
}

fn keys(object: &Value) -> Vec<&str> {
    sorted(object.as_object().unwrap().keys().map(String::as_str))
}

/// The names that an error offers in place of an unknown one.
fn offered(error: &Error) -> Vec<&str> {
    sorted(error.diagnostics()[0].help().unwrap().split('`').skip(1).step_by(2))
}

#[test]
fn both_know_the_same_keys() {
    let (schema, sample) = (schema(), sample());
    for (level, part) in LEVELS {
        let part = schema.pointer(part).unwrap();
        assert_eq!(part["additionalProperties"], false, "{level}");
        let described = keys(&part["properties"]);
        assert_eq!(keys(sample.pointer(level).unwrap()), described, "{level}");
        assert!(is_accepted(load(level, |_| ())), "{level}");
        let unknown = load(level, |map| drop(map.insert("zzzzzzzz".into(), 1.into()))).unwrap_err();
        assert_eq!(offered(&unknown), described, "{level}");
    }
}

#[test]
fn both_require_the_same_keys() {
    let schema = schema();
    for (level, part) in LEVELS {
        let part = schema.pointer(part).unwrap();
        for key in keys(&part["properties"]) {
            let listed = part["required"].as_array().is_some_and(|all| all.contains(&key.into()));
            let is_required = listed || key == "type";
            assert_eq!(
                is_accepted(load(level, |map| drop(map.remove(key)))),
                !is_required,
                "{level}/{key}"
            );
        }
    }
}

#[test]
fn both_take_the_same_kinds_of_value() {
    let schema = schema();
    let probes = [("boolean", json!(true)), ("array", json!([])), ("object", json!({}))];
    for (level, part) in LEVELS {
        for (key, property) in schema.pointer(part).unwrap()["properties"].as_object().unwrap() {
            let takes = |value: &Value| {
                is_accepted(load(level, |map| drop(map.insert(key.clone(), value.clone()))))
            };
            let listed =
                property["enum"].as_array().into_iter().flatten().chain(property.get("default"));
            listed.for_each(|value| assert!(takes(value), "{level}/{key}: {value}"));
            let Some(types) = property.get("type").map(Value::to_string) else { continue };
            // Where text is wanted, the parser takes any scalar as it is written.
            let is_decided = |name: &str| name != "boolean" || !types.contains("string");
            for (name, probe) in probes.iter().filter(|(name, _)| is_decided(name)) {
                assert_eq!(takes(probe), types.contains(name), "{level}/{key}: {probe}");
            }
        }
    }
}

#[test]
fn both_know_the_same_capability_types() {
    let schema = schema();
    let described = schema.pointer("/definitions/capability/properties/type/anyOf/0/enum").unwrap();
    let unknown = load("/capabilities/log", |map| map["type"] = "zzzzzzzz".into()).unwrap_err();
    assert_eq!(
        offered(&unknown),
        sorted(described.as_array().unwrap().iter().filter_map(Value::as_str))
    );
}

#[test]
fn the_defaults_of_the_limits_are_the_parsers() {
    let schema = schema();
    let described = schema["definitions"]["limits"]["properties"].as_object().unwrap();
    let limits = |edit: &dyn Fn(&mut serde_json::Map<String, Value>)| {
        load("", edit).unwrap().plugins()[0].limits()
    };
    let spelt_out = limits(&|map| {
        let defaults = described.iter().map(|(key, it)| (key.clone(), it["default"].clone()));
        map["plugins"]["p"]["limits"] = Value::Object(defaults.collect());
    });
    let left_out =
        limits(&|map| (map["defaults"], map["plugins"]["p"]["limits"]) = Default::default());
    assert_eq!(spelt_out, left_out);
}

#[test]
fn without_discover_both_require_plugins_and_their_scripts() {
    let otherwise = &schema()["else"];
    assert_eq!(otherwise["required"], json!(["plugins"]));
    let entry = &otherwise["properties"]["plugins"]["additionalProperties"];
    assert_eq!(entry["required"], json!(["script"]));
    for (manifest, key) in [("version: 1", "plugins"), ("version: 1\nplugins: { p: {} }", "script")]
    {
        let folder = folder_with(&[("lozenge.yaml", manifest)]);
        let refusal = Manifest::load(folder.path().join("lozenge.yaml")).unwrap_err();
        assert_eq!(refusal.diagnostics()[0].message(), format!("the key `{key}` is missing"));
    }
}

/// The refusal of a package with every key, after one edit.
fn package(edit: impl FnOnce(&mut serde_json::Map<String, Value>)) -> Option<Error> {
    let mut package = json!({
        "version": 1, "name": "p", "release": "1.0.0", "description": "", "script": "main.loz",
        "requires": {}, "config": 1,
    });
    edit(package.as_object_mut().unwrap());
    let (manifest, package) = ("version: 1\ndiscover: .", format!("{package:#}"));
    let folder =
        folder_with(&[("lozenge.yaml", manifest), ("p/plugin.yaml", &package), ("p/main.loz", "")]);
    let manifest = Manifest::load(folder.path().join("lozenge.yaml")).unwrap();
    Some(manifest.left_out().first()?.refusal()?.diagnostics().to_vec().into())
}

#[test]
fn the_schema_of_a_package_agrees_with_its_reader() {
    let schema: Value = serde_json::from_str(PACKAGE_SCHEMA).unwrap();
    assert_eq!(schema["additionalProperties"], false);
    let unknown = package(|map| drop(map.insert("zzzzzzzz".into(), 1.into()))).unwrap();
    assert_eq!(offered(&unknown), keys(&schema["properties"]));
    for (key, property) in schema["properties"].as_object().unwrap() {
        let is_required = schema["required"].as_array().unwrap().contains(&key.as_str().into());
        assert_eq!(package(|map| drop(map.remove(key))).is_some(), is_required, "{key}");
        let takes = |value: &Value| package(|map| map[key] = value.clone()).is_none();
        let listed =
            property["enum"].as_array().into_iter().flatten().chain(property.get("default"));
        listed.for_each(|value| assert!(takes(value), "{key}: {value}"));
        assert!(property.pointer("/not/const").is_none_or(|value| !takes(value)), "{key}");
        let Some(types) = property.get("type").map(Value::to_string) else { continue };
        for (name, probe) in [("array", json!([])), ("object", json!({})), ("null", json!(null))] {
            assert_eq!(takes(&probe), types.contains(name), "{key}: {probe}");
        }
    }
}
