//! Shows the results: as Markdown tables, and as a chart in SVG.

use crate::boundary::Figures;
use crate::workloads::{Engine, Group, Row};

/// The positions of the engines that Lozenge, at 0, is measured against.
const LUA: usize = 1;
const LUAU: usize = 2;

/// The name of each figure at the boundary, what it measures, and the engine to compare with.
const BOUNDARY: &[(&str, &str, usize)] = &[
    ("host_call", "A script calls a host function, ns", LUA),
    ("method_call", "A script calls a method of a resource, ns", LUA),
    ("field", "It reads and writes a field, `player.hp += i`, ns", LUA),
    ("part_field", "The same in a part, `world.player(k).hp += i`, ns", LUA),
    ("kept_part_field", "The same, if the Lua state owns the players, ns", LUA),
    ("small_list_element", "It changes one element of a `Vec` field of 10, ns", LUA),
    ("large_list_element", "The same among 100,000, ns", LUA),
    ("small_map_element", "It changes one element of a `HashMap` field of 10, ns", LUA),
    ("large_map_element", "The same among 100,000, ns", LUA),
    ("script_call", "The host calls a function that it looked up, ns", LUA),
    ("scoped_call", "The host lends `&mut T` for a call, ns", LUA),
    ("scoped_call_lifetime", "The same for a `T` with a lifetime, ns", LUA),
    ("task_step", "The host resumes a task, or a coroutine, ns", LUA),
    ("many_tasks_step", "The same among 10,000, ns", LUA),
    ("scoped_task_step", "The same for one that is lent `&mut T`, ns", LUA),
    ("task_bytes", "The memory of a paused task, bytes", LUA),
    ("two_waits", "A `par` of two async lookups of 100 ms, ms on the clock", LUA),
    ("instantiate", "A new instance in a new store, µs", LUA),
    ("instance_bytes", "Its memory, bytes", LUA),
    ("sort_host_objects", "Sorting 10,000 host objects in the script, ms", LUAU),
    ("compile", "From source to runnable code, lines a second", LUA),
];

fn line(cells: impl IntoIterator<Item = String>) -> String {
    format!("| {} |\n", cells.into_iter().collect::<Vec<_>>().join(" | "))
}

fn heading(first: &str, engines: &[Engine], last: &[&str]) -> String {
    let titles = engines.iter().map(|engine| engine.title).chain(last.iter().copied());
    let rule = "---:|".repeat(engines.len() + last.len());
    format!("{}|---|{rule}\n", line([first].into_iter().chain(titles).map(String::from)))
}

fn number(value: Option<f64>) -> String {
    match value {
        None => String::new(),
        Some(value @ 100.0..) => format!("{value:.0}"),
        Some(value) => format!("{value:.1}"),
    }
}

fn ratio(ours: Option<f64>, theirs: Option<f64>) -> String {
    ours.zip(theirs).map(|(ours, theirs)| format!("{:.2}", ours / theirs)).unwrap_or_default()
}

/// Each engine's CPU time in milliseconds.
fn times(row: &Row) -> Vec<Option<f64>> {
    row.usages.iter().map(|usage| Some(usage.as_ref()?.seconds * 1e3)).collect()
}

fn comparison(name: String, values: &[Option<f64>], growth: String) -> String {
    let ratios = [LUA, LUAU].map(|peer| ratio(values[0], values[peer]));
    line([name].into_iter().chain(values.iter().copied().map(number)).chain(ratios).chain([growth]))
}

pub fn workloads(engines: &[Engine], rows: &[Row]) -> String {
    let mut table = heading("CPU time, ms", engines, &["÷ Lua 5.4", "÷ Luau", "Growth at 10×"]);
    let of_row = |row: &Row| {
        let times = times(row);
        let growth = number(times[0].map(|ours| row.tenfold_seconds * 1e3 / ours));
        comparison(format!("`{}`", row.workload.name), &times, growth + "×")
    };
    let (main, others): (Vec<&Row>, Vec<&Row>) =
        rows.iter().partition(|row| row.workload.group == Group::Main);
    table.extend(main.iter().copied().map(of_row));
    if !main.is_empty() {
        let mean = |engine: usize| {
            let logarithms: Option<f64> =
                main.iter().map(|row| times(row)[engine].map(f64::ln)).sum();
            logarithms.map(|sum| (sum / main.len() as f64).exp())
        };
        let means: Vec<_> = (0..engines.len()).map(mean).collect();
        table += &comparison("**Geometric mean**".into(), &means, String::new());
    }
    table.extend(others.into_iter().map(of_row));
    for row in rows.iter().filter(|row| ["trees", "sieve"].contains(&row.workload.name)) {
        let peaks =
            row.usages.iter().map(|usage| Some(usage.as_ref()?.peak_bytes / f64::from(1 << 20)));
        let name = format!("Peak memory of `{}`, MiB", row.workload.name);
        table += &comparison(name, &peaks.collect::<Vec<_>>(), String::new());
    }
    table
}

/// `figures` has those of each engine.
pub fn boundary(engines: &[Engine], figures: &[Figures], start_up_seconds: f64) -> String {
    let mut table = heading("At the boundary", engines, &["Ratio"]);
    for &(name, title, peer) in BOUNDARY {
        let values: Vec<Option<f64>> = figures.iter().map(|it| it.get(name).copied()).collect();
        let against = format!("{} of {}", ratio(values[0], values[peer]), engines[peer].title);
        table += &line(
            [title.into()].into_iter().chain(values.into_iter().map(number)).chain([against]),
        );
    }
    let start_up =
        ["`lozenge run` of an empty script, ms".into(), number(Some(start_up_seconds * 1e3))];
    table + &line(start_up.into_iter().chain(engines.iter().map(|_| String::new())))
}

/// A group of bars for each workload, as long as each engine's time is against Lua 5.4's.
pub fn chart(engines: &[Engine], rows: &[Row]) -> String {
    const COLOURS: [&str; 5] = ["#0072b2", "#999999", "#e69f00", "#cc79a7", "#009e73"];
    const LEFT: usize = 100;
    const TOP: usize = 56;
    const BAR: usize = 7;
    /// The width of a ratio of one.
    const UNIT: f64 = 400.0;
    const LONGEST: f64 = 1.5;
    let rows: Vec<&Row> = rows.iter().filter(|row| row.workload.group != Group::Growth).collect();
    let group = BAR * (engines.len() + 1);
    let (width, height) = (LEFT + (LONGEST * UNIT) as usize + 40, TOP + group * rows.len());
    let mut parts = vec![
        format!(
            r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" font-family="sans-serif" font-size="12">"#
        ),
        r#"<rect width="100%" height="100%" fill="white"/>"#.into(),
        format!(r#"<text x="{LEFT}" y="16">CPU time against Lua 5.4's. Shorter is faster.</text>"#),
    ];
    for (index, (engine, colour)) in engines.iter().zip(COLOURS).enumerate() {
        let (x, title) = (LEFT + 100 * index, engine.title);
        parts.push(format!(
            r#"<text x="{x}" y="38"><tspan fill="{colour}">■</tspan> {title}</text>"#
        ));
    }
    for (index, row) in rows.into_iter().enumerate() {
        let (top, times, name) = (TOP + group * index, times(row), row.workload.name);
        let (x, y) = (LEFT - 8, top + group / 2);
        parts.push(format!(r#"<text x="{x}" y="{y}" text-anchor="end">{name}</text>"#));
        for (engine, colour) in COLOURS.into_iter().enumerate() {
            let Some(share) = times[engine].zip(times[LUA]).map(|(time, lua)| time / lua) else {
                continue;
            };
            let (y, length) = (top + BAR * engine, share.min(LONGEST) * UNIT);
            parts.push(format!(
                r#"<rect x="{LEFT}" y="{y}" width="{length:.0}" height="{}" fill="{colour}"/>"#,
                BAR - 1
            ));
            if engine == 0 || share > LONGEST {
                let (x, y) = (LEFT as f64 + length + 4.0, y + BAR - 1);
                parts.push(format!(r#"<text x="{x:.0}" y="{y}" font-size="9">{share:.2}</text>"#));
            }
        }
    }
    parts.join("\n") + "\n</svg>\n"
}
