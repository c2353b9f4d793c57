//! Plays copies of the game, so that the save of the real one stays as it is.

use std::fs;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::{Duration, SystemTime};

use tempfile::TempDir;

use crate::{FOLDER, FRAMES_PER_NIGHT, Game, SECONDS_PER_FRAME, world};

const MODS: [&str; 3] = ["bounty", "guard", "monsters"];

fn install() -> TempDir {
    let copy = tempfile::tempdir().unwrap();
    let mods =
        MODS.iter().flat_map(|it| ["plugin.yaml", "main.loz"].map(|f| format!("mods/{it}/{f}")));
    for file in mods.chain(["lozenge.yaml".into()]) {
        fs::create_dir_all(copy.path().join(&file).parent().unwrap()).unwrap();
        fs::copy(Path::new(FOLDER).join(&file), copy.path().join(file)).unwrap();
    }
    copy
}

/// Two edits within one tick of the file system's clock still get different times.
fn edit(folder: &TempDir, file: &str, old: &str, new: &str) {
    let path = folder.path().join("mods").join(file);
    let text = fs::read_to_string(&path).unwrap();
    assert!(text.contains(old), "`{old}` is not in {file}");
    fs::write(&path, text.replace(old, new)).unwrap();
    let file = fs::File::options().write(true).open(path).unwrap();
    file.set_modified(SystemTime::now() + Duration::from_secs(1)).unwrap();
}

/// Gives what the mods have printed.
fn play(game: &mut Game, frames: u32) -> Vec<String> {
    let printed = Arc::new(Mutex::new(Vec::new()));
    for name in MODS {
        let printed = printed.clone();
        let store = game.mods.store(name).unwrap();
        store.on_print(move |line| printed.lock().unwrap().push(line.to_owned()));
    }
    (0..frames).for_each(|_| game.frame(SECONDS_PER_FRAME));
    printed.lock().unwrap().clone()
}

fn night(folder: &TempDir) -> Vec<String> {
    let mut game = Game::load(folder.path()).unwrap();
    assert!(game.mods.manifest().warnings().is_empty(), "{:?}", game.mods.manifest().warnings());
    let printed = play(&mut game, FRAMES_PER_NIGHT);
    game.save();
    printed
}

#[test]
fn the_save_survives_a_restart_and_a_new_version() {
    let folder = install();
    let first = night(&folder);
    assert_eq!(first[0], "The guard slays slime 1, and has 5 gold.");
    assert_eq!(first[3], "slime 2 bursts, and the player has 7 hit points.");
    assert_eq!(
        first[8..],
        ["The guard slays slime 5, and has 20 gold.", "The guard is at post 2."]
    );

    let second = night(&folder);
    assert_eq!(
        second[..2],
        ["The guard is at post 3.", "The guard slays slime 7, and has 25 gold."]
    );
    assert_eq!(second[9], "The guard slays slime 11, and has 40 gold.");

    // This release adds a field to what is saved, and pays more.
    edit(&folder, "bounty/plugin.yaml", "1.0.0", "1.1.0");
    edit(&folder, "bounty/main.loz", "gold: Int,", "title: Option<String>, gold: Int,");
    edit(&folder, "bounty/main.loz", "{ gold: 0 }", "{ title: None, gold: 0 }");
    edit(&folder, "bounty/main.loz", "+= 5", "+= 100");
    assert_eq!(night(&folder)[1], "The guard slays slime 13, and has 140 gold.");
    assert!(!folder.path().join("save/bounty.json.old").exists());
}

#[test]
fn an_edited_mod_is_reloaded_between_frames() {
    let folder = install();
    let mut game = Game::load(folder.path()).unwrap();
    assert_eq!(play(&mut game, 16)[0], "The guard slays slime 1, and has 5 gold.");

    // The guard's task stays paused, and its link leads to the new script.
    edit(&folder, "bounty/main.loz", "+= 5", "+= 100");
    edit(&folder, "monsters/main.loz", "slime", "troll");
    assert_eq!(play(&mut game, 32)[3], "The guard slays troll 4, and has 105 gold.");

    // The guard uses this function, so the edit is refused and the last version goes on.
    edit(&folder, "bounty/main.loz", "claim", "collect");
    edit(&folder, "guard/main.loz", "slays", "fells");
    assert_eq!(play(&mut game, 32)[2], "The guard fells troll 7, and has 305 gold.");
}

#[test]
fn the_definitions_are_up_to_date() {
    let path = Path::new(FOLDER).join("game.lozd");
    let definitions = world::api().build().unwrap().definitions();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::write(&path, &definitions).unwrap();
    }
    let saved = fs::read_to_string(path).unwrap().replace("\r\n", "\n");
    assert_eq!(saved, definitions, "run this test with UPDATE_DOCS=1");
}
