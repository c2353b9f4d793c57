use std::sync::Mutex;

struct Limb;

#[lozenge::resource]
impl Limb {}

#[derive(lozenge::Fields)]
struct Body {
    pub lock: Mutex<i64>,
    limbs: Vec<Limb>,
    hp: i64,
}

#[lozenge::resource(fields)]
impl Body {}

#[derive(lozenge::Fields)]
struct Secret {
    #[lozenge(read_only)]
    key: String,
}

#[derive(lozenge::Fields)]
struct Pair(pub i64, pub i64);

struct Bare;

#[lozenge::resource(fields)]
impl Bare {}

struct Herd(Vec<Limb>);

#[lozenge::resource]
impl Herd {
    fn limbs(&mut self) -> impl Iterator<Item = &mut Limb> {
        self.0.iter_mut()
    }
}

struct Counter(i64);

#[lozenge::resource]
impl Counter {
    fn count(&mut self) -> &mut i64 {
        &mut self.0
    }
}

struct Gauge(i64);

#[lozenge::resource]
impl Gauge {
    #[lozenge(set)]
    fn set_level(&mut self) {}
}

#[lozenge::resource]
struct Scene<'a> {
    pub limb: Option<&'a mut Limb>,
}

#[lozenge::resource]
struct Line<'a> {
    pub words: std::str::Chars<'a>,
}

#[lozenge::resource]
struct Wrapper(Limb);

#[lozenge::resource]
enum Side {}

#[derive(lozenge::Fields)]
struct Forgotten {
    pub hp: i64,
}

#[lozenge::function]
fn emit(_calls: &lozenge::Calls<'_>) {}

fn main() {}
