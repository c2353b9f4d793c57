//! The cost of changing a field of a resource, a field of a part, and one element of a field.

use std::collections::HashMap;

use anyhow::Result;
use lozenge::{Engine, Grants, Store};

use super::{CALLS, Figures, per_call};

const PLAYERS: i64 = 100;
const SIZES: [(&str, i64); 2] = [("small", 10), ("large", 100_000)];

#[derive(Default, lozenge::Fields)]
struct Player {
    pub hp: i64,
}

#[lozenge::resource(fields)]
impl Player {}

#[derive(Default, lozenge::Fields)]
struct World {
    players: Vec<Player>,
    pub tiles: Vec<i64>,
    pub scores: HashMap<i64, i64>,
}

#[lozenge::resource(fields)]
impl World {
    fn player(&mut self, index: usize) -> &mut Player {
        &mut self.players[index]
    }
}

/// The host lends what the script changes, and sums it afterwards.
pub fn measure(figures: &mut Figures) -> Result<()> {
    let engine = Engine::builder().resource::<World>().build()?;
    let script = engine.compile("fields.loz", include_str!("fields.loz"))?;
    let store = &mut Store::new(&engine);
    let plugin = store.instantiate(&script, Grants::new())?;

    per_call(figures, "field", || {
        let mut player = Player::default();
        plugin.call::<()>(store, "field", (&mut player, CALLS))?;
        Ok(player.hp)
    })?;
    let world = &mut World::default();
    world.players.resize_with(PLAYERS as usize, Player::default);
    per_call(figures, "part_field", || {
        plugin.call::<()>(store, "part_field", (&mut *world, PLAYERS, CALLS))?;
        Ok(world.players.iter_mut().map(|player| std::mem::take(&mut player.hp)).sum())
    })?;
    // Only mlua has a second way.
    figures.insert("kept_part_field".into(), figures["part_field"]);
    for (name, size) in SIZES {
        world.tiles = vec![0; size as usize];
        world.scores = (0..size).map(|key| (key, 0)).collect();
        per_call(figures, &format!("{name}_list_element"), || {
            plugin.call::<()>(store, "list_element", (&mut *world, size, CALLS))?;
            Ok(world.tiles.iter_mut().map(std::mem::take).sum())
        })?;
        per_call(figures, &format!("{name}_map_element"), || {
            plugin.call::<()>(store, "map_element", (&mut *world, size, CALLS))?;
            Ok(world.scores.values_mut().map(std::mem::take).sum())
        })?;
    }
    Ok(())
}
