//! The ordinary library functions that the checker or the compiler has to know, which rustc calls
//! *lang items*. Those whose code the compiler emits itself are [intrinsics](super::core::Intrinsic).
//!
//! Invariant: this is the only place that ties their names to their meaning. A function gets its
//! [`LangItem`] when it joins a library, and every later phase goes by that.

use super::FunctionDecl;

/// Each row gives an item, the names that it goes by, and a pattern for the types that have it. The
/// empty text stands for a function that is always in scope.
macro_rules! lang_items {
    ($($(#[$doc:meta])* $item:ident = $name:literal $(| $other:literal)* in $scope:pat,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub enum LangItem {
            $($(#[$doc])* $item,)*
        }

        impl LangItem {
            pub const ALL: &[LangItem] = &[$(LangItem::$item),*];

            /// The name to look up when the checker inserts a call of it.
            pub fn name(self) -> &'static str {
                match self {
                    $(LangItem::$item => $name,)*
                }
            }

            pub(super) fn of(function: &FunctionDecl) -> Option<LangItem> {
                match (function.name(), function.scope()) {
                    _ if !matches!(&*function.module, "" | "mem") => None,
                    $(($name $(| $other)*, $scope) => Some(LangItem::$item),)*
                    _ => None,
                }
            }
        }
    };
}

lang_items! {
    /// Any type that has it, the host's too, gets the methods of `List` that change nothing.
    ToList = "to_list" in _,

    // Code that only walks the list that one of these adapters returns is compiled without that list.
    Iter = "iter" | "into_iter" | "cloned" | "copied" | "peekable" in "List" | "Range" | "Map" | "Set",
    Enumerate = "enumerate" in "List",
    Rev = "rev" in "List",
    StepBy = "step_by" in "Range",
    Keys = "keys" in "Map",
    Values = "values" in "Map",
    Chars = "chars" in "String",
    CharIndices = "char_indices" in "String",
    Bytes = "bytes" in "String",
    Skip = "skip" in "List",
    SkipWhile = "skip_while" in "List",
    Zip = "zip" in "List",
    Windows = "windows" in "List",
    Chunks = "chunks" in "List",
    /// A native that accepts two more arguments than it declares. The first is the index of the last part
    /// that is needed, or is negative for all. If there is a second, the text that holds any further
    /// parts follows as one more.
    Split = "split" | "rsplit" | "lines" | "split_whitespace" | "split_ascii_whitespace" in "String",

    // These need only a part of the list that they are called on, so no more of it is made.
    First = "first" | "front" | "peek" | "next" | "pop_front" | "is_empty" in "List",
    /// It needs no element past the index that it is given.
    UpTo = "get" | "nth" | "take" in "List",
    Last = "last" | "back" | "next_back" | "pop" in "List",
    Count = "len" | "count" in "List",

    /// It makes an `Iter`, where a built-in wants one.
    Lazy = "lazy" in "List" | "Range" | "Bytes" | "Map" | "Set",
    /// A `for` over an `Iter` calls it.
    Step = "next" in "Iter",

    // A chain of these that is consumed where it is written is compiled to one loop.
    IterFromFn = "from_fn" in "Iter",
    /// It changes nothing for code that steps its result up to the first `None`.
    IterSame = "lazy" | "iter" | "into_iter" | "by_ref" | "cloned" | "copied" | "fuse" | "peekable" in "Iter",
    IterMap = "map" in "Iter",
    IterInspect = "inspect" in "Iter",
    IterFilter = "filter" in "Iter",
    IterFilterMap = "filter_map" in "Iter",
    IterFlatMap = "flat_map" in "Iter",
    IterFlatten = "flatten" in "Iter",
    IterMapWhile = "map_while" in "Iter",
    IterTakeWhile = "take_while" in "Iter",
    IterSkipWhile = "skip_while" in "Iter",
    IterScan = "scan" in "Iter",
    IterEnumerate = "enumerate" in "Iter",
    IterTake = "take" in "Iter",
    IterSkip = "skip" in "Iter",
    IterStepBy = "step_by" in "Iter",
    IterZip = "zip" in "Iter",
    IterRev = "rev" in "Iter",

    // A call of `collect` becomes one of these, according to the type that is expected of it.
    CollectSet = "to_set" in "List",
    CollectMap = "to_map" in "List",
    CollectString = "concat" in "List",
    CollectResults = "collect_results" in "List",
    CollectOptions = "collect_options" in "List",

    // A call of one of these becomes a place.
    IterMut = "iter_mut" in "List" | "Map",
    ValuesMut = "values_mut" in "Map",
    GetMut = "get_mut" in "List" | "Map",
    FirstMut = "first_mut" in "List",
    LastMut = "last_mut" in "List",
    AsMut = "as_mut" in "Option",
    Entry = "entry" in "Map",

    /// It returns the whole payload, or panics.
    Unwrap = "unwrap" | "expect" in "Option" | "Result",
    /// It returns the whole error, or panics.
    UnwrapErr = "unwrap_err" | "expect_err" in "Result",

    /// A type with `to_list` has the list's method of that name instead.
    Extreme = "max" | "min" in "_",

    // The checker desugars calls of these.
    /// It may be given a message as one more argument.
    Assert = "assert" | "assert_eq" | "assert_ne" in "",
    Dbg = "dbg" | "dbg_at" in "",
    Take = "take" in "mem",
    /// It reads `value[key]`, to which a script may also assign.
    JsonPart = "index_member" | "index_element" in "Value",

    // The warnings know what an author means by calling these.
    Ok = "ok" in "Result",
    Inspect = "inspect" in "List" | "Option" | "Result",
    InspectErr = "inspect_err" in "Result",
    MapErr = "map_err" in "Result",
    Todo = "todo" in "",
    Unreachable = "unreachable" in "",
}
