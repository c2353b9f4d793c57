//! A game on hecs and glam, whose rules are all in the mods that it finds in a folder.
//!
//! `cargo run --example game` plays one night, and each run goes on from the save of the last.

#[cfg(test)]
mod tests;
mod world;

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, SystemTime};

use lozenge::manifest::{Loader, Plugins};
use lozenge::{Result, Step, Task};
use world::World;

const FOLDER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/game");
const SECONDS_PER_FRAME: f32 = 0.125;
const FRAMES_PER_NIGHT: u32 = 64;

fn main() -> Result<()> {
    let mut game = Game::load(Path::new(FOLDER))?;
    for _ in 0..FRAMES_PER_NIGHT {
        game.frame(SECONDS_PER_FRAME);
        std::thread::sleep(Duration::from_secs_f32(SECONDS_PER_FRAME));
    }
    game.save();
    Ok(())
}

struct Game {
    world: World,
    mods: Plugins,
    /// Each mod's paused behaviour, with the seconds that it has still to wait.
    behaviours: HashMap<String, (Task<f32>, f32)>,
    /// When each mod's files were last changed.
    edited: HashMap<String, Option<SystemTime>>,
}

impl Game {
    fn load(folder: &Path) -> Result<Game> {
        let manifest = Loader::new(world::api()).load(folder.join("lozenge.yaml"))?;
        manifest.left_out().iter().filter_map(|it| it.refusal()).for_each(|it| eprintln!("{it}"));
        let mut mods = manifest.open()?;
        // This runs each mod's top level, and then gives it its saved variables.
        for (name, error) in mods.start_all() {
            eprintln!("{name}: {error}");
            mods.disable(&name)?;
        }
        Ok(Game { world: World::new(), mods, behaviours: HashMap::new(), edited: HashMap::new() })
    }

    /// A mod that fails is reported, and the game goes on.
    fn frame(&mut self, dt: f32) {
        let plugins = self.mods.manifest().plugins();
        for name in plugins.iter().map(|it| it.name().to_owned()).collect::<Vec<_>>() {
            if let Err(error) = self.load_changes(&name).and_then(|()| self.run(&name, dt)) {
                eprintln!("{name}: {error}");
            }
        }
    }

    /// The world is lent for each call and each step, so no mod can keep it.
    fn run(&mut self, name: &str, dt: f32) -> Result<()> {
        if let Some((task, wait)) = self.behaviours.remove(name) {
            let step = match wait - dt {
                left if left > 0.0 => Step::Paused(task, left),
                _ => task.resume(self.mods.store(name)?, (&mut self.world,))?,
            };
            self.schedule(name, step);
        }
        if self.mods.has(name, "update") {
            self.mods.call::<()>(name, "update", (&mut self.world, dt))?;
        }
        Ok(())
    }

    fn schedule(&mut self, name: &str, step: Step<f32>) {
        if let Step::Paused(task, seconds) = step {
            self.behaviours.insert(name.into(), (task, seconds));
        }
    }

    /// Starts the mod's behaviour at the first frame, and again after each edit. A reload keeps the
    /// mod's variables and its links. If it is refused, the old version goes on.
    fn load_changes(&mut self, name: &str) -> Result<()> {
        let files = self.mods.manifest().plugin(name)?.files().iter();
        let edited = files.filter_map(|file| file.metadata().ok()?.modified().ok()).max();
        match self.edited.insert(name.into(), edited) {
            Some(before) if before == edited => return Ok(()),
            Some(_) => _ = self.mods.reload(name)?,
            None => {}
        }
        self.behaviours.remove(name);
        if self.mods.has(name, "behave") {
            let step = self.mods.start_task(name, "behave", (&mut self.world,))?;
            self.schedule(name, step);
        }
        Ok(())
    }

    fn save(&mut self) {
        for (name, error) in self.mods.save_all() {
            eprintln!("{name}: {error}");
        }
        for warning in self.mods.take_state_warnings() {
            eprintln!("{warning}");
        }
    }
}
