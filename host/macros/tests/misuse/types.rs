use std::fs::File;

struct Disk;

#[lozenge::resource]
impl Disk {
    fn take(&self, _file: File) {}

    fn give(&self) -> File {
        unimplemented!()
    }
}

struct Named(&'static str);

#[lozenge::resource]
impl Named {
    fn rename(&mut self, name: &'static str) {
        self.0 = name;
    }
}

struct Shared(std::cell::Cell<i64>);

#[lozenge::resource(sync)]
impl Shared {}

struct Pool<T>(T);

#[lozenge::resource]
impl<T> Pool<T> {}

#[lozenge::function]
fn show<A: std::fmt::Debug>(_value: A) {}

#[lozenge::function]
fn each(_visit: impl Fn(i64)) {}

#[lozenge::function]
fn later(_callback: lozenge::Callback<'static, ()>) {}

#[lozenge::function(frsh)]
fn open() {}

#[derive(lozenge::Data)]
struct Slice<'a>(&'a str);

fn main() {}
