//! A game loop that lends its world to two mods each frame, and reloads one of them.
//!
//! `cargo run --example game`

use lozenge::{Engine, Grants, Store};

#[derive(Debug, Default)]
struct World {
    monsters: Vec<String>,
    raining: bool,
}

#[lozenge::resource]
impl World {
    fn spawn(&mut self, name: String) {
        self.monsters.push(name);
    }

    fn toggle_rain(&mut self) {
        self.raining = !self.raining;
    }

    fn is_raining(&self) -> bool {
        self.raining
    }
}

fn main() -> lozenge::Result<()> {
    // A mod without this function is refused when it is compiled.
    let engine = Engine::builder().entry_point::<(&mut World,), ()>("update").build()?;
    let mut store = Store::new(&engine);
    let weather = engine.compile("weather.loz", include_str!("weather.loz"))?;
    let weather = store.instantiate(&weather, Grants::new())?;
    let source = include_str!("spawner.loz");
    let spawner = store.instantiate(&engine.compile("spawner.loz", source)?, Grants::new())?;

    let mut world = World::default();
    for frame in 1..=6 {
        if frame == 4 {
            // The author saves a change. The mod's count of monsters carries over.
            let edited = engine.compile("spawner.loz", &source.replace("slime", "troll"))?;
            println!(
                "reloaded, keeping {:?}",
                store.reload(spawner, &edited, Grants::new())?.kept()
            );
        }
        for plugin in [weather, spawner] {
            plugin.call::<()>(&mut store, "update", (&mut world,))?;
        }
        println!("frame {frame}: {world:?}");
    }
    assert_eq!(world.monsters, ["slime 1", "slime 2", "troll 3"]);
    Ok(())
}
