use lozenge::{Callback, Engine, Grants, Store};

struct Keeper(Option<Callback<'static, ()>>);

#[lozenge::resource]
impl Keeper {
    fn keep(&mut self, callback: Callback<'_, ()>) {
        self.0 = Some(callback);
    }
}

struct Label<'a>(&'a str);

#[lozenge::resource]
impl<'a> Label<'a> {
    fn keep_an_argument(&mut self, text: &'a str) {
        self.0 = text;
    }

    fn mix_two_lifetimes(&mut self, other: &mut Label<'a>) {
        std::mem::swap(self, other);
    }
}

struct Counter(i64);

#[lozenge::resource]
impl Counter {}

async fn touch_while_lent(engine: Engine, script: lozenge::Script) -> lozenge::Result<()> {
    let mut store = Store::new(&engine);
    let plugin = store.instantiate(&script, Grants::new())?;
    let mut counter = Counter(0);
    let call = plugin.call_async(&mut store, "count", (&mut counter,));
    println!("{}", counter.0);
    call.await
}

fn main() {}
