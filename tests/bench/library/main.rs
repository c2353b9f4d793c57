//! Times the library's modules beside the same crates called from Rust, for `docs/performance.md`.
//! Run it with `cargo bench -p lozenge-tests --bench library [-- NAME..]`. It gives CPU time, as the
//! best of several runs.

use std::hint::black_box;
use std::time::Duration;

use anyhow::{Result, ensure};
use base64::Engine as _;
use base64::engine::general_purpose::STANDARD;
use cpu_time::ProcessTime;
use hmac::{Hmac, KeyInit, Mac};
use lozenge::{Engine, Grants, Store};
use sha2::{Digest, Sha256, Sha512};

const RUNS: usize = 15;
const BYTES: usize = 8 << 20;
const ROWS: usize = 100_000;

const INPUTS: &str = "
    struct Row { id: Int, name: String, city: String, price: Float, note: Option<String> }
    needs bytes: Bytes;
    needs encoded: String;
    needs table: String;
";

#[derive(serde::Deserialize, serde::Serialize)]
struct Row {
    id: i64,
    name: String,
    city: String,
    price: f64,
    note: Option<String>,
}

/// A name, an expression of a script, and the same work in Rust.
type Case<'a> = (&'a str, &'a str, &'a dyn Fn() -> Result<usize>);

fn table() -> Result<String> {
    let (mut rng, mut writer) = (fastrand::Rng::with_seed(1), csv::Writer::from_writer(Vec::new()));
    for id in 0..ROWS as i64 {
        let name = (0..rng.usize(4..16)).map(|_| rng.alphabetic()).collect();
        let city = ["Oslo", "São Paulo", "Washington, D.C."][rng.usize(..3)].into();
        let note = rng.bool().then(|| "a note that is too long to be held inline".into());
        writer.serialize(Row {
            id,
            name,
            city,
            price: f64::from(rng.u32(..100_000)) / 100.0,
            note,
        })?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// The CPU time of some work, and the number that it gives.
fn time(work: impl FnOnce() -> Result<usize>) -> Result<(Duration, usize)> {
    let began = ProcessTime::now();
    let result = black_box(work()?);
    Ok((began.elapsed(), result))
}

fn main() -> Result<()> {
    let only: Vec<_> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    let mut rng = fastrand::Rng::with_seed(1);
    let bytes: Vec<u8> = (0..BYTES).map(|_| rng.u8(..)).collect();
    let (encoded, table) = (STANDARD.encode(&bytes), table()?);
    let rows = || csv::Reader::from_reader(table.as_bytes());
    let cases: [Case; 8] = [
        ("hash::sha256", "hash::sha256(bytes)[0]", &|| Ok(Sha256::digest(&bytes)[0].into())),
        ("hash::sha512", "hash::sha512(bytes)[0]", &|| Ok(Sha512::digest(&bytes)[0].into())),
        ("hash::hmac_sha256", "hash::hmac_sha256(bytes[..32], bytes)[0]", &|| {
            let mac = Hmac::<Sha256>::new_from_slice(&bytes[..32])?.chain_update(&bytes);
            Ok(mac.finalize().into_bytes()[0].into())
        }),
        ("hash::crc32", "hash::crc32(bytes)", &|| Ok(crc32fast::hash(&bytes) as usize)),
        ("base64::encode", "base64::encode(bytes).len()", &|| {
            Ok(black_box(STANDARD.encode(&bytes)).len())
        }),
        ("base64::decode", "base64::decode(encoded).unwrap().len()", &|| {
            Ok(black_box(STANDARD.decode(&encoded)?).len())
        }),
        ("csv::decode", "csv::decode::<Row>(table).unwrap().len()", &|| {
            Ok(black_box(rows().deserialize().collect::<Result<Vec<Row>, _>>()?).len())
        }),
        ("csv::rows", "csv::rows::<Row>(table.lines().lazy().map(|it| Ok(it))).count()", &|| {
            Ok(rows().deserialize::<Row>().map(black_box).count())
        }),
    ];
    let engine = Engine::new();
    println!("| Function | Rust, ms | Lozenge, ms | Ratio |\n|---|--:|--:|--:|");
    for (name, code, rust) in cases {
        if !only.is_empty() && !only.iter().any(|wanted| name.contains(wanted)) {
            continue;
        }
        let script = engine.compile(name, &format!("{INPUTS} pub fn run() -> Int {{ {code} }}"))?;
        let mut store = Store::new(&engine);
        let grants = Grants::new().with("bytes", bytes.clone()).with("encoded", encoded.clone());
        let instance = store.instantiate(&script, grants.with("table", table.clone()))?;
        let (mut theirs, mut ours) = (Duration::MAX, Duration::MAX);
        for _ in 0..RUNS {
            let (in_rust, expected) = time(rust)?;
            let (in_script, found) = time(|| Ok(instance.call(&mut store, "run", ())?))?;
            ensure!(found == expected, "`{name}` gives {found}, not {expected}");
            (theirs, ours) = (theirs.min(in_rust), ours.min(in_script));
        }
        let [theirs, ours] = [theirs, ours].map(|time| time.as_secs_f64() * 1e3);
        println!("| `{name}` | {theirs:.2} | {ours:.2} | {:.2} |", ours / theirs);
    }
    Ok(())
}
