//! A property test: over random types and values, every route into a script gives the same value.

use lozenge::manifest::Manifest;
use lozenge::{Serde, Value};

use super::generate::Generator;
use crate::folder_with;

const SEEDS: u64 = 300;

/// The functions that read data give what they read as text, which is how the routes are compared.
const FUNCTIONS: &str = r#"
    needs config: (T, json::Value);
    pub fn show(value: T) -> String { f"{value:?}" }
    pub fn show_any(value: json::Value) -> String { f"{value:?}" }
    pub fn expected() -> String { show(original()) }
    pub fn encoded() -> String { json::encode(original()) }
    pub fn decoded(text: String) -> String { show(json::decode::<T>(text).unwrap()) }
    pub fn parsed(text: String) -> String { show_any(json::parse(text).unwrap()) }
    pub fn configured() -> (String, String) { (show(config.0), show_any(config.1)) }
"#;

fn agree(script: &str, json: &serde_json::Value) -> anyhow::Result<()> {
    let text = json.to_string();
    let manifest =
        format!("version: 1\nplugins: {{ p: {{ script: p.loz, config: [{text}, {text}] }} }}");
    let folder = folder_with(&[("lozenge.yaml", &manifest), ("p.loz", script)]);
    let mut plugins = Manifest::load(folder.path().join("lozenge.yaml"))?.open()?;

    let expected: String = plugins.call("p", "expected", ())?;
    let any: String = plugins.call("p", "parsed", (&*text,))?;
    let (configured, configured_any) = plugins.call("p", "configured", ())?;
    let read: Value = plugins.call("p", "original", ())?;
    let encoded: String = plugins.call("p", "encoded", ())?;
    let routes: [(&str, String, &String); 7] = [
        ("json::encode", encoded.parse::<serde_json::Value>()?.to_string(), &text),
        ("json::decode", plugins.call("p", "decoded", (&*text,))?, &expected),
        ("config", configured, &expected),
        ("the host's JSON", plugins.call("p", "show", (Serde(json),))?, &expected),
        ("a `Value` that was read", plugins.call("p", "show", (read,))?, &expected),
        ("config as a json::Value", configured_any, &any),
        ("the host's JSON as a json::Value", plugins.call("p", "show_any", (json,))?, &any),
    ];
    for (route, found, expected) in routes {
        anyhow::ensure!(found == *expected, "{route} gives\n{found}\nand not\n{expected}");
    }
    Ok(())
}

#[test]
fn json_config_and_value_agree() {
    for seed in 0..SEEDS {
        let mut generator = Generator::new(seed);
        let ty = generator.ty(3);
        let sample = generator.value(&ty);
        let script = format!(
            "{}\ntype T = {};\npub fn original() -> T {{ {} }}",
            generator.declarations.join("\n"),
            ty.text(),
            sample.code
        );
        if let Err(error) = agree(&format!("{script}{FUNCTIONS}"), &sample.json) {
            panic!("seed {seed}: {error}\n\n{script}\n\n{}", sample.json);
        }
    }
}
