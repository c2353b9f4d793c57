//! Has the C compiler hold the header against the Rust types: each constant, each struct's size,
//! and each field's offset and type.

use std::io::Write;
use std::mem::offset_of;
use std::process::{Command, Output, Stdio};

use super::*;
use crate::native::HEADER;

/// A Rust type's spelling in C.
trait InC {
    fn spelling() -> String;
}

macro_rules! spellings {
    ($([$($generic:ident)*] $rust:ty => $($c:expr),+;)*) => {$(
        impl<$($generic: InC),*> InC for $rust {
            fn spelling() -> String {
                format!($($c),+)
            }
        }
    )*};
}

macro_rules! function_spellings {
    ($($($P:ident)+,)*) => {$(spellings! {
        [R $($P)+] unsafe extern "C" fn($($P),+) -> R =>
            "__typeof__({} (*)({}))", R::spelling(), [$($P::spelling()),+].join(", ");
    })*};
}

spellings! {
    [] () => "void"; [] c_void => "void"; [] f64 => "double"; [] usize => "size_t";
    [] i8 => "char"; [] i32 => "int32_t"; [] i64 => "int64_t";
    [] u8 => "uint8_t"; [] u32 => "uint32_t"; [] u64 => "uint64_t";
    [] Content => "__typeof__(((lz_value *)0)->as)";
    [T] *const T => "const {} *", T::spelling();
    [T] *mut T => "{} *", T::spelling();
    [T] Option<T> => "{}", T::spelling();
}

function_spellings!(A, A B, A B C, A B C D, A B C D E,);

fn field<T: InC>(owner: &str, name: &str, offset: usize) -> String {
    let name = name.replace("content", "as");
    let ty = T::spelling();
    let same_type =
        format!("__builtin_types_compatible_p(__typeof__((({owner} *)0)->{name}), {ty})");
    // Where `char` is unsigned, Rust has one type for it and for `uint8_t`.
    let same_type = if c_char::MIN == 0 && ty.contains("uint8_t") { "1" } else { &same_type };
    format!("offsetof({owner}, {name}) == {offset} && {same_type}")
}

fn field_of<S, T: InC>(owner: &str, name: &str, offset: usize, _: fn(S) -> T) -> String {
    field::<T>(owner, name, offset)
}

macro_rules! structs {
    ($($rust:ident $c:literal: $($field:ident)+;)*) => {
        spellings!($([] $rust => $c;)*);

        fn struct_facts() -> Vec<String> {
            let mut facts = Vec::new();
            $(
                // This stops compiling when the struct gains a field that is not listed.
                let _ = |$rust { $($field: _),+ }| ();
                facts.push(format!("sizeof({}) == {}", $c, size_of::<$rust>()));
                $(facts.push(field_of($c, stringify!($field), offset_of!($rust, $field), |it: $rust| it.$field));)+
            )*
            facts
        }
    };
}

structs! {
    Value "lz_value": kind length name content;
    Host "lz_host": size revision give fail invoke charge reserve memory_left nanoseconds_left keep drop is_stale run;
    Instance "lz_instance": store id;
    Handler "lz_handler": host instance;
    Call "lz_call": host data count caller;
    Footprint "lz_footprint": add;
    Grant "lz_grant": size read_only options folder;
    Type "lz_type": name doc definition flags drop footprint memory equals compare hash show;
    Function "lz_function": signature doc owner module call data flags find release next forget shortcuts;
    Shortcut "lz_shortcut": operation call data;
    Constructor "lz_constructor": name resource options plan open data;
    Table "lz_table": items count stride;
    Plugin "lz_plugin": abi revision size types functions constructors error;
}

fn facts() -> Vec<String> {
    macro_rules! constants {
        ($($name:ident)*) => { [$(format!("LZ_{} == {}", stringify!($name), $name)),*] };
    }
    let mut facts = struct_facts();
    facts.extend(constants!(
        ABI REVISION OK FAILED UNIT BOOL INT FLOAT STRING BYTES OPTION LIST MAP RECORD VARIANT OWNED
        BORROWED CALLBACK HANDLE TOUCH_PATH TOUCH_NAME TOUCH_TREE SYNC LOOSE MISSING PART EXCLUSIVE_PART ITER
        NON_EXHAUSTIVE HANDLER HANDLER_FAILED OPAQUE LESS EQUAL GREATER UNORDERED NO_ORDER
    ));
    facts.extend(OPERATIONS.map(|(number, name, _)| format!("{name} == {number}")));
    let at = offset_of!(Value, content);
    facts.extend([
        field::<i64>("lz_value", "as.integer", at),
        field::<f64>("lz_value", "as.real", at),
        field::<*const c_char>("lz_value", "as.text", at),
        field::<*const u8>("lz_value", "as.bytes", at),
        field::<*const Value>("lz_value", "as.items", at),
        field::<*mut c_void>("lz_value", "as.object", at),
        field::<u64>("lz_value", "as.handle", at),
    ]);
    facts
}

fn compile(header: &str) -> Output {
    let mut compiler = Command::new(std::env::var_os("CC").unwrap_or("cc".into()))
        .args(["-std=c11", "-fsyntax-only", "-x", "c", "-"])
        .stdin(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .expect("a C compiler");
    let assertions =
        facts().into_iter().map(|fact| format!("_Static_assert({fact}, \"{fact}\");\n"));
    let source = header.to_string() + &assertions.collect::<String>();
    compiler.stdin.take().unwrap().write_all(source.as_bytes()).unwrap();
    compiler.wait_with_output().unwrap()
}

#[test]
fn the_header_agrees_with_the_rust_types() {
    let output = compile(HEADER);
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

#[test]
fn a_header_that_has_drifted_is_noticed() {
    for (right, wrong) in [
        ("LZ_MAP = 8", "LZ_MAP = 80"),
        ("    uint32_t flags; ", "    int32_t flags; "),
        ("(*charge)(lz_call *call, uint64_t", "(*charge)(lz_call *call, int64_t"),
        ("} lz_grant;", "int more; } lz_grant;"),
    ] {
        assert!(!compile(&HEADER.replace(right, wrong)).status.success(), "{wrong}");
    }
}

/// Built plugins depend on these, so a change that is made on both sides must fail too.
#[test]
#[cfg(target_pointer_width = "64")]
fn the_layout_of_the_first_revision_stands() {
    assert_eq!((ABI, size_of::<Value>(), size_of::<Table>()), (1, 32, 24));
    let last_fields = [
        offset_of!(Host, nanoseconds_left),
        offset_of!(Call, count),
        offset_of!(Grant, folder),
        offset_of!(Type, memory),
        offset_of!(Function, data),
        offset_of!(Constructor, data),
        offset_of!(Plugin, error),
    ];
    assert_eq!(last_fields, [56, 16, 16, 48, 40, 40, 88]);
}
