//! The world, and all that mods can do with it.

use glam::Vec2;
use hecs::Entity;
use lozenge::{Abort, Engine, EngineBuilder, Task};

/// A mod that has one of these functions with other types is refused when it is loaded.
pub fn api() -> EngineBuilder {
    Engine::builder()
        .api_version("1.0.0")
        .optional_entry_point::<(&mut World, f32), ()>("update")
        .optional_entry_point::<(Task<f32>, &mut World), ()>("behave")
}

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

impl Body {
    fn at(position: Vec2) -> Body {
        Body { position, velocity: Vec2::ZERO }
    }
}

#[lozenge::resource]
struct Health {
    pub hp: i32,
}

struct Monster(String);

#[derive(lozenge::Fields)]
pub struct World {
    ecs: hecs::World,
    #[lozenge(read_only)]
    pub player: Entity,
    #[lozenge(read_only)]
    pub guard: Entity,
}

impl World {
    pub fn new() -> World {
        let mut ecs = hecs::World::new();
        let player = ecs.spawn((Body::at(Vec2::ZERO), Health { hp: 10 }));
        let guard = ecs.spawn((Body::at(Vec2::X),));
        World { ecs, player, guard }
    }
}

#[lozenge::resource(fields)]
impl World {
    fn spawn(&mut self, name: String, position: Vec2) -> Entity {
        self.ecs.spawn((Monster(name), Body::at(position)))
    }

    fn despawn(&mut self, entity: Entity) -> bool {
        self.ecs.despawn(entity).is_ok()
    }

    fn monsters(&self) -> Vec<Entity> {
        self.ecs.query::<Entity>().with::<&Monster>().iter().collect()
    }

    /// The monster's name. The call fails if the entity is no monster.
    fn name(&self, entity: Entity) -> Result<String, Abort> {
        Ok(self.ecs.get::<&Monster>(entity)?.0.clone())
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
