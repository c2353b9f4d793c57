//! Fields and parts in mlua.
//!
//! A userdata has either fields or methods here, because mlua is slower to find a method of one
//! that has both. A field that is a `Vec` or a map would be copied to a table, so the script
//! changes an element through two methods.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;

use mlua::{AnyUserData, Function, Lua, Table, UserData, UserDataFields, UserDataMethods};

use crate::Result;
use crate::measure::per_call;

const CALLS: i64 = 1_000_000;
const PLAYERS: i64 = 100;
const SIZES: [(&str, i64); 2] = [("small", 10), ("large", 100_000)];

#[derive(Default)]
struct Player {
    hp: i64,
}

impl UserData for Player {
    fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
        fields.add_field_method_get("hp", |_, this| Ok(this.hp));
        fields.add_field_method_set("hp", |_, this, hp| {
            this.hp = hp;
            Ok(())
        });
    }
}

#[derive(Clone, Default)]
struct SharedPlayer(Rc<RefCell<Player>>);

impl UserData for SharedPlayer {
    fn add_fields<F: UserDataFields<Self>>(fields: &mut F) {
        fields.add_field_method_get("hp", |_, this| Ok(this.0.borrow().hp));
        fields.add_field_method_set("hp", |_, this, hp| {
            this.0.borrow_mut().hp = hp;
            Ok(())
        });
    }
}

/// Its players are the host's, and each call of `player` makes a userdata.
#[derive(Default)]
struct World {
    players: Vec<SharedPlayer>,
    tiles: Vec<i64>,
    scores: HashMap<i64, i64>,
}

impl UserData for World {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_method("player", |_, this, index: usize| Ok(this.players[index].clone()));
        methods.add_method("tile", |_, this, index: usize| Ok(this.tiles[index]));
        methods.add_method_mut("set_tile", |_, this, (index, tile): (usize, i64)| {
            this.tiles[index] = tile;
            Ok(())
        });
        methods.add_method("score", |_, this, key: i64| Ok(this.scores[&key]));
        methods.add_method_mut("set_score", |_, this, (key, score): (i64, i64)| {
            this.scores.insert(key, score);
            Ok(())
        });
    }
}

/// Its players live in the Lua state, so `player` allocates nothing.
struct KeptWorld(Vec<AnyUserData>);

impl UserData for KeptWorld {
    fn add_methods<M: UserDataMethods<Self>>(methods: &mut M) {
        methods.add_method("player", |_, this, index: usize| Ok(this.0[index].clone()));
    }
}

pub fn measure(lua: &Lua, script: &Table) -> Result<()> {
    let take_hp = |it: &AnyUserData| Ok(std::mem::take(&mut it.borrow_mut::<Player>()?.hp));

    let field: Function = script.get("field")?;
    let player = lua.create_userdata(Player::default())?;
    per_call("field", CALLS, |n| {
        field.call::<()>((&player, n))?;
        take_hp(&player)
    })?;

    let part_field: Function = script.get("part_field")?;
    let players: Vec<_> = (0..PLAYERS).map(|_| SharedPlayer::default()).collect();
    let world = lua.create_userdata(World { players: players.clone(), ..World::default() })?;
    per_call("part_field", CALLS / 10, |n| {
        part_field.call::<()>((&world, PLAYERS, n))?;
        Ok(players.iter().map(|player| player.0.take().hp).sum())
    })?;
    let players = (0..PLAYERS).map(|_| lua.create_userdata(Player::default()));
    let players = players.collect::<mlua::Result<Vec<_>>>()?;
    let world = lua.create_userdata(KeptWorld(players.clone()))?;
    per_call("kept_part_field", CALLS / 10, |n| {
        part_field.call::<()>((&world, PLAYERS, n))?;
        players.iter().map(take_hp).sum()
    })?;

    let list_element: Function = script.get("list_element")?;
    let map_element: Function = script.get("map_element")?;
    for (name, size) in SIZES {
        let (tiles, scores) = (vec![0; size as usize], (0..size).map(|key| (key, 0)).collect());
        let world = lua.create_userdata(World { tiles, scores, ..World::default() })?;
        per_call(&format!("{name}_list_element"), CALLS, |n| {
            list_element.call::<()>((&world, size, n))?;
            Ok(world.borrow_mut::<World>()?.tiles.iter_mut().map(std::mem::take).sum())
        })?;
        per_call(&format!("{name}_map_element"), CALLS, |n| {
            map_element.call::<()>((&world, size, n))?;
            Ok(world.borrow_mut::<World>()?.scores.values_mut().map(std::mem::take).sum())
        })?;
    }
    Ok(())
}
