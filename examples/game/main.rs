//! A game on hecs and glam. It lends its world to two mods each frame, and reloads one of them.
//!
//! `cargo run --example game`

use glam::Vec2;
use hecs::Entity;
use lozenge::{Abort, Engine, Grants, Store};

// Scripts see glam's vector as a struct. An item without a body stands for glam's own.
#[lozenge::remote(fields(x: f32, y: f32))]
impl Vec2 {
    fn new(x: f32, y: f32) -> Self;
    fn length(self) -> f32;
    fn normalize_or_zero(self) -> Self;
    #[lozenge(operator = "+")]
    fn add(self, other: Self) -> Self;
    #[lozenge(operator = "-")]
    fn sub(self, other: Self) -> Self;
    #[lozenge(operator = "*")]
    fn mul(self, factor: f32) -> Self;
}

// An entity is an opaque value. A script can keep one from frame to frame, but cannot forge one.
#[lozenge::remote]
impl Entity {}

#[lozenge::resource]
struct Body {
    pub position: Vec2,
    pub velocity: Vec2,
}

#[lozenge::resource]
struct Health {
    pub hp: i32,
}

struct Monster(String);

#[derive(lozenge::Fields)]
struct World {
    ecs: hecs::World,
    #[lozenge(read_only)]
    pub player: Entity,
}

#[lozenge::resource(fields)]
impl World {
    fn spawn(&mut self, name: String, position: Vec2) -> Entity {
        self.ecs.spawn((Monster(name), Body { position, velocity: Vec2::ZERO }))
    }

    fn despawn(&mut self, entity: Entity) -> bool {
        self.ecs.despawn(entity).is_ok()
    }

    fn monsters(&self) -> Vec<Entity> {
        self.ecs.query::<Entity>().with::<&Monster>().iter().collect()
    }

    /// The entity's body, to change in place. The call fails if it has none.
    fn body(&mut self, entity: Entity) -> Result<&mut Body, Abort> {
        Ok(self.ecs.query_one_mut::<&mut Body>(entity)?)
    }

    /// The entity's health, to change in place. The call fails if it has none.
    fn health(&mut self, entity: Entity) -> Result<&mut Health, Abort> {
        Ok(self.ecs.query_one_mut::<&mut Health>(entity)?)
    }
}

fn main() -> anyhow::Result<()> {
    // A mod without this function is refused when it is compiled.
    let engine = Engine::builder().entry_point::<(&mut World, f32), ()>("update").build()?;
    let mut store = Store::new(&engine);
    let mut load = |name, source| {
        let script = engine.compile(name, source)?;
        assert!(script.warnings().is_empty(), "{}", script.warnings()[0]);
        store.instantiate(&script, Grants::new())
    };
    let source = include_str!("spawner.loz");
    let spawner = load("spawner.loz", source)?;
    let chase = load("chase.loz", include_str!("chase.loz"))?;

    let mut ecs = hecs::World::new();
    let player =
        ecs.spawn((Body { position: Vec2::ZERO, velocity: Vec2::ZERO }, Health { hp: 10 }));
    let mut world = World { ecs, player };
    for frame in 1..=6 {
        if frame == 4 {
            // The author saves a change. The mod's timer and its count of monsters carry over.
            let edited = engine.compile("spawner.loz", &source.replace("slime", "troll"))?;
            store.reload(spawner, &edited, Grants::new())?;
        }
        for plugin in [spawner, chase] {
            plugin.call::<()>(&mut store, "update", (&mut world, 0.5))?;
        }
    }

    let hp = world.ecs.get::<&Health>(player)?.hp;
    let monsters = world.ecs.query_mut::<(&Monster, &Body)>().into_iter();
    let mut monsters: Vec<_> = monsters.map(|(it, body)| (&*it.0, body.position.x)).collect();
    monsters.sort_by_key(|monster| monster.0);
    println!("The player has {hp} hit points, and is chased by {monsters:?}.");
    assert_eq!((hp, monsters), (7, vec![("troll 2", 1.0), ("troll 3", 3.0)]));
    Ok(())
}
