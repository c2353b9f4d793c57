//! A tokio service that runs one script for many requests at once, each in a store of its own.
//!
//! `cargo run --example service`

use std::time::Duration;

use lozenge::{Engine, Grants, Limits, Script, Store};

struct Catalogue;

#[lozenge::resource]
impl Catalogue {
    /// The price of an item in cents. It takes a while, as a database would.
    async fn price(&self, item: &str) -> Option<i64> {
        tokio::time::sleep(Duration::from_millis(10)).await;
        [("tea", 300), ("cake", 450)].into_iter().find(|it| it.0 == item).map(|it| it.1)
    }
}

async fn serve(engine: Engine, script: Script, order: Vec<&str>) -> lozenge::Result<String> {
    let mut store = Store::new(&engine);
    store.set_limits(Limits::default().with_time(Duration::from_secs(5)).with_memory(1 << 20));
    let plugin = store.instantiate(&script, Grants::new().with("catalogue", Catalogue))?;
    plugin.call_async(&mut store, "quote", (order,)).await
}

#[tokio::main]
async fn main() -> anyhow::Result<()> {
    let engine = Engine::builder().resource::<Catalogue>().build()?;
    let script = engine.compile("quote.loz", include_str!("quote.loz"))?;

    let orders = [vec!["tea", "cake"], vec!["tea", "caviar"]];
    let requests = orders.map(|order| tokio::spawn(serve(engine.clone(), script.clone(), order)));
    for (request, expected) in requests.into_iter().zip(["750 cents", "we have no caviar"]) {
        let answer = request.await??;
        println!("{answer}");
        assert_eq!(answer, expected);
    }
    Ok(())
}
