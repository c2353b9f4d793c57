//! The types of `include/lozenge.h`, which says what each of them means.
//!
//! Invariant: no field moves, changes or goes. A struct grows only at its end, by fields for which
//! zero means what their absence did, and then [`REVISION`] goes up.

use std::ffi::{c_char, c_void};

use lozenge_lang::library::Shortcut as Operation;
use lozenge_lang::vm::Label;

pub(super) const ABI: u32 = 1;
pub(super) const REVISION: u32 = 1;

pub(super) type Status = i32;
pub(super) const OK: Status = 0;
#[cfg(any(feature = "native", all(test, unix)))]
pub(super) const FAILED: Status = 1;
pub(super) const MISSING: Status = 2;
pub(super) const HANDLER_FAILED: Status = 3;

pub(super) const UNIT: u32 = 0;
pub(super) const BOOL: u32 = 1;
pub(super) const INT: u32 = 2;
pub(super) const FLOAT: u32 = 3;
pub(super) const STRING: u32 = 4;
pub(super) const BYTES: u32 = 5;
pub(super) const OPTION: u32 = 6;
pub(super) const LIST: u32 = 7;
pub(super) const MAP: u32 = 8;
pub(super) const RECORD: u32 = 9;
pub(super) const VARIANT: u32 = 10;
pub(super) const OWNED: u32 = 11;
pub(super) const BORROWED: u32 = 12;
pub(super) const CALLBACK: u32 = 13;
pub(super) const HANDLE: u32 = 14;
pub(super) const PART: u32 = 15;
pub(super) const EXCLUSIVE_PART: u32 = 16;
pub(super) const ITER: u32 = 17;
pub(super) const HANDLER: u32 = 18;

pub(super) const TOUCH_PATH: u32 = 0;
pub(super) const TOUCH_NAME: u32 = 1;
pub(super) const TOUCH_TREE: u32 = 2;

pub(super) const SYNC: u32 = 1;
pub(super) const NON_EXHAUSTIVE: u32 = 2;
pub(super) const OPAQUE: u32 = 4;

pub(super) const LESS: i32 = -1;
pub(super) const EQUAL: i32 = 0;
pub(super) const GREATER: i32 = 1;
pub(super) const UNORDERED: i32 = 2;
pub(super) const NO_ORDER: i32 = 3;

pub(super) const LOOSE: u32 = 1;

/// The operations of shortcuts, with their numbers and their names in the header.
pub(super) const OPERATIONS: [(u32, &str, Operation); 10] = [
    (1, "LZ_LENGTH", Operation::Length),
    (2, "LZ_IS_EMPTY", Operation::IsEmpty),
    (3, "LZ_GET", Operation::Get),
    (4, "LZ_CONTAINS_KEY", Operation::ContainsKey),
    (5, "LZ_ELEMENT", Operation::Element),
    (6, "LZ_SET_ELEMENT", Operation::SetElement),
    (7, "LZ_PUSH", Operation::Push),
    (8, "LZ_POP", Operation::Pop),
    (9, "LZ_INSERT", Operation::Insert),
    (10, "LZ_REMOVE", Operation::Remove),
];

pub(super) type Code = unsafe extern "C" fn(*mut Call, *const Value) -> Status;

#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Value {
    pub kind: u32,
    pub length: usize,
    pub name: *const c_char,
    pub content: Content,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub(super) union Content {
    pub integer: i64,
    pub real: f64,
    pub text: *const c_char,
    pub bytes: *const u8,
    pub items: *const Value,
    pub object: *mut c_void,
    pub handle: u64,
}

#[repr(C)]
pub(super) struct Host {
    pub size: u32,
    pub revision: u32,
    pub give: unsafe extern "C" fn(*mut Call, *const Value) -> Status,
    pub fail: unsafe extern "C" fn(*mut Call, *const c_char, usize) -> Status,
    pub invoke:
        unsafe extern "C" fn(*mut Call, *const Value, *const Value, usize, *mut Value) -> Status,
    pub charge: unsafe extern "C" fn(*mut Call, u64) -> Status,
    pub reserve: unsafe extern "C" fn(*mut Call, usize) -> Status,
    pub memory_left: unsafe extern "C" fn(*mut Call) -> usize,
    pub nanoseconds_left: unsafe extern "C" fn(*mut Call) -> u64,
    pub keep: unsafe extern "C" fn(*const Handler),
    pub drop: unsafe extern "C" fn(*const Handler),
    pub is_stale: unsafe extern "C" fn(*const Handler) -> u32,
    pub run:
        unsafe extern "C" fn(*mut Call, *const Handler, *const Value, usize, *mut Value) -> Status,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Instance {
    pub store: u64,
    pub id: u64,
}

impl Instance {
    #[cfg(feature = "native")]
    pub fn of(label: Option<Label>) -> Instance {
        let [store, id] = label.unwrap_or_default();
        Instance { store, id }
    }

    pub fn label(self) -> Option<Label> {
        (self.id != 0).then_some([self.store, self.id])
    }
}

#[repr(C)]
pub(super) struct Handler {
    pub host: *const Host,
    pub instance: Instance,
}

#[repr(C)]
pub(super) struct Call {
    pub host: *const Host,
    pub data: *const c_void,
    pub count: usize,
    pub caller: Instance,
}

#[repr(C)]
pub(super) struct Footprint {
    pub add: unsafe extern "C" fn(*mut Footprint, u32, *const c_void, usize),
}

#[repr(C)]
pub(super) struct Grant {
    pub size: u32,
    pub read_only: u32,
    pub options: *const Value,
    pub folder: *const c_char,
}

#[repr(C)]
pub(super) struct Type {
    pub name: *const c_char,
    pub doc: *const c_char,
    pub definition: *const c_char,
    pub flags: u32,
    pub drop: Option<unsafe extern "C" fn(*mut c_void)>,
    pub footprint: Option<unsafe extern "C" fn(*const c_void, *mut Footprint)>,
    pub memory: Option<unsafe extern "C" fn(*const c_void) -> usize>,
    pub equals: Option<unsafe extern "C" fn(*const c_void, *const c_void) -> u32>,
    pub compare: Option<unsafe extern "C" fn(*const c_void, *const c_void) -> i32>,
    pub hash: Option<unsafe extern "C" fn(*const c_void) -> u64>,
    pub show: Option<unsafe extern "C" fn(*const c_void, *mut c_char, usize) -> usize>,
}

#[repr(C)]
pub(super) struct Function {
    pub signature: *const c_char,
    pub doc: *const c_char,
    pub owner: *const c_char,
    pub module: *const c_char,
    pub call: Option<Code>,
    pub data: *const c_void,
    pub flags: u32,
    pub find: Option<unsafe extern "C" fn(*mut c_void, u64, u32) -> *mut c_void>,
    pub release: Option<unsafe extern "C" fn(*mut c_void)>,
    pub next: Option<unsafe extern "C" fn(*mut Call, u64) -> Status>,
    pub forget: Option<unsafe extern "C" fn(u64)>,
    pub shortcuts: Table,
}

#[repr(C)]
pub(super) struct Shortcut {
    pub operation: u32,
    pub call: Option<Code>,
    pub data: *const c_void,
}

#[repr(C)]
pub(super) struct Constructor {
    pub name: *const c_char,
    pub resource: *const c_char,
    pub options: *const c_char,
    pub plan: Option<unsafe extern "C" fn(*mut Call, *const Grant, *mut Footprint) -> Status>,
    pub open: Option<unsafe extern "C" fn(*mut Call, *const Grant) -> Status>,
    pub data: *const c_void,
}

#[repr(C)]
#[derive(Clone, Copy)]
pub(super) struct Table {
    pub items: *const c_void,
    pub count: usize,
    pub stride: usize,
}

#[repr(C)]
pub(super) struct Plugin {
    pub abi: u32,
    pub revision: u32,
    pub size: u32,
    pub types: Table,
    pub functions: Table,
    pub constructors: Table,
    pub error: *const c_char,
}

#[cfg(all(test, unix))]
mod tests;
