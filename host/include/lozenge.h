/* The ABI between Lozenge and a native plugin. A plugin needs this header and no library.
 *
 * A plugin defines one symbol, lozenge_plugin, which gives its tables of types, functions and
 * constructors. It declares each function in Lozenge's own syntax. Scripts are checked against
 * that text, so a function can rely on the number and the kinds of its arguments.
 *
 * Memory. Whoever allocates frees. Arguments are the host's, and last until the function returns.
 * The host copies what it is given before it returns. Only an LZ_OWNED object changes hands.
 *
 * Threads. An object may be used on any thread, but on one at a time unless its type is LZ_SYNC.
 * Functions run at once on different objects. An lz_call belongs to the thread that got it.
 *
 * Nothing may unwind or longjmp out of a plugin. Text is UTF-8.
 *
 * Growth. LZ_ABI changes only if built plugins would break. Otherwise LZ_REVISION counts additions:
 * new kinds, new flags, and new fields at the end of any struct but lz_value and lz_table. Zero in
 * a new field means what its absence did, so name the fields that you initialise.
 */
#ifndef LOZENGE_H
#define LOZENGE_H

#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef __cplusplus
extern "C" {
#endif

#define LZ_ABI 1
#define LZ_REVISION 1

typedef int32_t lz_status;
enum {
    LZ_OK = 0,
    LZ_FAILED = 1,
    LZ_MISSING = 2,       /* revision 1, for an lz_shortcut: fails with the code "index" */
    LZ_HANDLER_FAILED = 3 /* revision 1: see lz_run */
};

/* ---- Values ---- */

enum {
    LZ_UNIT = 0,
    LZ_BOOL = 1,      /* as.integer is 0 or 1 */
    LZ_INT = 2,       /* as.integer */
    LZ_FLOAT = 3,     /* as.real */
    LZ_STRING = 4,    /* length bytes at as.text; the host also ends its own with a NUL */
    LZ_BYTES = 5,     /* length bytes at as.bytes */
    LZ_OPTION = 6,    /* no item or one */
    LZ_LIST = 7,      /* a list, a set, a tuple, or several fields without names */
    LZ_MAP = 8,       /* keys and values in turn, so length is even */
    LZ_RECORD = 9,    /* a struct: the names of its fields, as strings, and their values in turn */
    LZ_VARIANT = 10,  /* a name, and one item: (), the only field, an LZ_LIST or an LZ_RECORD */
    LZ_OWNED = 11,    /* as.object, of the type called name; the receiver must see it dropped */
    LZ_BORROWED = 12, /* as.object, of the type called name; lent until the receiver returns */
    LZ_CALLBACK = 13, /* a function of the script's, for lz_invoke */
    LZ_HANDLE = 14,   /* a value of a type parameter, which can only be handed back in this call */
    /* Revision 1. Only a plugin gives these. as.handle is a key of its own choice, which the host
     * hands back to the lz_function's find, next and forget. It holds length bytes of memory. */
    LZ_PART = 15,           /* a resource inside the first argument of an accessor */
    LZ_EXCLUSIVE_PART = 16, /* the same, but finding it needs exclusive access, even to read it */
    LZ_ITER = 17,           /* an Iter<T> */
    /* Revision 1. Only the host gives this, in a parameter that is marked "^*host". */
    LZ_HANDLER = 18 /* as.object is an lz_handler, which lasts for the call unless it is kept */
};

typedef struct lz_value {
    uint32_t kind;
    size_t length; /* of as.text, as.bytes or as.items */
    const char *name;
    union {
        int64_t integer;
        double real;
        const char *text;
        const uint8_t *bytes;
        const struct lz_value *items;
        void *object;
        uint64_t handle;
    } as;
} lz_value;

/* ---- What the host offers. The functions at the end of this file are the way to call it. ---- */

typedef struct lz_call lz_call;
typedef struct lz_handler lz_handler;

/* Revision 1. A running script. It stays the same through a reload, and id is 0 for none. */
typedef struct lz_instance {
    uint64_t store;
    uint64_t id;
} lz_instance;

typedef struct lz_host {
    uint32_t size;
    uint32_t revision;
    lz_status (*give)(lz_call *call, const lz_value *result);
    lz_status (*fail)(lz_call *call, const char *message, size_t length);
    lz_status (*invoke)(lz_call *call, const lz_value *callback, const lz_value *arguments,
                        size_t count, lz_value *result);
    lz_status (*charge)(lz_call *call, uint64_t fuel);
    lz_status (*reserve)(lz_call *call, size_t bytes);
    size_t (*memory_left)(lz_call *call);
    uint64_t (*nanoseconds_left)(lz_call *call);
    /* Revision 1. */
    void (*keep)(const lz_handler *handler);
    void (*drop)(const lz_handler *handler);
    uint32_t (*is_stale)(const lz_handler *handler);
    lz_status (*run)(lz_call *call, const lz_handler *handler, const lz_value *arguments,
                     size_t count, lz_value *result);
} lz_host;

/* One running call. Once anything gives LZ_FAILED for it, it fails whatever the plugin returns. */
struct lz_call {
    const lz_host *host;
    const void *data; /* that of the lz_function or the lz_constructor */
    size_t count;     /* of the arguments */
    lz_instance caller; /* revision 1: whose code has made the call */
};

/* Revision 1. A function of a script's that a plugin may keep, and hold on any thread. */
struct lz_handler {
    const lz_host *host;
    lz_instance instance; /* whose code it is */
};

enum {
    LZ_TOUCH_PATH = 0, /* a file or a directory tree, which need not exist */
    LZ_TOUCH_NAME = 1, /* anything that has a name, such as "queue:orders" */
    LZ_TOUCH_TREE = 2  /* a node and all below it: 16-byte little-endian ids, from the root down */
};

/* Collects what an object touches outside the script. Objects whose footprints meet overlap. */
typedef struct lz_footprint {
    void (*add)(struct lz_footprint *footprint, uint32_t kind, const void *bytes, size_t length);
} lz_footprint;

/* One entry of a manifest's capabilities. */
typedef struct lz_grant {
    uint32_t size;
    uint32_t read_only;      /* 1 unless it says "access: write" */
    const lz_value *options; /* an LZ_RECORD with every declared field */
    const char *folder;      /* the manifest's, as an absolute path */
} lz_grant;

/* ---- What a plugin declares. A field marked "optional" may be zero. ---- */

/* An array. The stride tells the host which fields the plugin's header had. */
typedef struct lz_table {
    const void *items;
    size_t count;
    size_t stride;
} lz_table;

#define LZ_TABLE(array) {(array), sizeof(array) / sizeof((array)[0]), sizeof((array)[0])}

enum {
    LZ_SYNC = 1, /* functions that take a view of one object may run on several threads at once */
    LZ_NON_EXHAUSTIVE = 2, /* revision 1: an enum that may gain variants */
    /* Revision 1. Plain data whose object never changes, and may be read by several threads at once.
     * Anywhere in an argument it is LZ_BORROWED, and anywhere in a result LZ_OWNED. */
    LZ_OPAQUE = 4
};

enum {
    LZ_LESS = -1,
    LZ_EQUAL = 0,
    LZ_GREATER = 1,
    LZ_UNORDERED = 2, /* these two values have no order, as with a NaN */
    LZ_NO_ORDER = 3   /* no two values of the type have one */
};

/* A resource or an opaque value, which is a pointer that the host never looks behind, or else a
 * struct or an enum. */
typedef struct lz_type {
    const char *name;
    const char *doc;        /* optional */
    const char *definition; /* for plain data, such as "struct Point { x: Int, y: Int }" */
    uint32_t flags;         /* optional */
    /* All optional. The footprint is asked for when an object reaches the host, and the memory
     * that it holds also after each call that may have changed it. */
    void (*drop)(void *object);
    void (*footprint)(const void *object, lz_footprint *footprint);
    size_t (*memory)(const void *object);
    /* Revision 1, for an LZ_OPAQUE type. Only equals is required. show writes at most size bytes,
     * and returns the length of the whole text, as snprintf does. Equal values must hash alike, and
     * without a hash they must show alike. */
    uint32_t (*equals)(const void *one, const void *other);
    int32_t (*compare)(const void *one, const void *other); /* LZ_LESS and so on */
    uint64_t (*hash)(const void *object);
    size_t (*show)(const void *object, char *buffer, size_t size);
} lz_type;

enum {
    /* Revision 1. The result holds rows from a source without strict types, such as a database.
     * 0 and 1 fit a Bool and back, and a unit in an option is None. A record fits a struct whose
     * names differ in case or style, a tuple, or the type of its only field. If the result is a
     * Result<T>, data that does not fit gives the script an Err instead of failing its call. */
    LZ_LOOSE = 1
};

/* Revision 1. The operations on a List<V> or a Map<K, V>, with their arguments and results. The
 * key of a list is an Int. Those from LZ_SET_ELEMENT on are only for a field of plain data. */
enum {
    LZ_LENGTH = 1,       /* () -> Int */
    LZ_IS_EMPTY = 2,     /* () -> Bool */
    LZ_GET = 3,          /* (K) -> Option<V> */
    LZ_CONTAINS_KEY = 4, /* (K) -> Bool */
    LZ_ELEMENT = 5,      /* (K) -> V, or LZ_MISSING */
    LZ_SET_ELEMENT = 6,  /* (K, V). It needs LZ_ELEMENT too */
    LZ_PUSH = 7,         /* (V) */
    LZ_POP = 8,          /* () -> Option<V> */
    LZ_INSERT = 9,       /* (K, V), and for a map -> Option<V> */
    LZ_REMOVE = 10       /* (K) -> V for a list, and -> Option<V> for a map */
};

/* Does one operation on the collection that a function gives, without making all of it. It gets
 * that function's arguments, and then the operation's. One that changes the collection has
 * exclusive access to the first argument. */
typedef struct lz_shortcut {
    uint32_t operation;
    lz_status (*call)(lz_call *call, const lz_value *arguments);
    const void *data; /* optional */
} lz_shortcut;

/* A parameter "&T" or "&self" is an LZ_BORROWED object that must not be changed. A parameter "T" or
 * "self" is one that nothing else uses meanwhile. With "move" it is LZ_OWNED, and the function's to
 * drop, even if it fails.
 *
 * From revision 1, a signature may be any member of a definitions file:
 *
 *     get fn hp(&self) -> Int                     get_index fn at(&self, key: Int) -> Int
 *     set fn hp(self, value: Int)                 set_index fn put(self, key: Int, value: Int)
 *     operator + fn plus(self, other: V) -> V     const UP: V
 *     fn flip(&mut self) -> Bool                  const MAX: Int = 9
 *     fn on(self: Bus^any, f: (fn(Int))^*host)    reentrant fn emit(&self, event: Int)
 *
 * A constant with a literal needs no call. A method of plain data with "&mut self" returns an
 * LZ_LIST of two items: the new value, and its result. */
typedef struct lz_function {
    const char *signature; /* such as "fn push(self, text: String) -> Result<()>" */
    const char *doc;       /* optional */
    const char *owner;     /* optional: the plugin's type that it belongs to */
    const char *module;    /* optional: for one without an owner, the name before its "::" */
    lz_status (*call)(lz_call *call, const lz_value *arguments);
    const void *data; /* optional */
    /* The rest is of revision 1, and optional. */
    uint32_t flags; /* LZ_LOOSE */
    /* Makes the function an accessor, such as "fn player(self, i: Int) -> Option<Player^self>".
     * Each resource in its result is an LZ_PART, or else its first argument itself. At each use of
     * a part, this gives its object, or NULL if it is gone. It must have no effects. Unless
     * exclusive is 1, other threads may be finding and reading the same part. */
    void *(*find)(void *whole, uint64_t key, uint32_t exclusive);
    /* Ends one use of what find gave, before the key is forgotten and the whole is used again. */
    void (*release)(void *part);
    /* For a function that gives an LZ_ITER. Returns an Option, and is not called after a None. The
     * function's arguments are not lent to it, so an iterator owns or shares what it needs. */
    lz_status (*next)(lz_call *call, uint64_t key);
    /* Is called once for each key that the host was given, even if the call failed. */
    void (*forget)(uint64_t key);
    lz_table shortcuts; /* of lz_shortcut */
} lz_function;

/* Lets a manifest say "type: NAME". */
typedef struct lz_constructor {
    const char *name;
    const char *resource; /* the type that it makes */
    const char *options;  /* optional: the fields of a struct, such as "path: String" */
    /* Optional. It runs while the manifest is checked, so it must change nothing. It may refuse
     * the options with lz_fail, and says what the object will touch. */
    lz_status (*plan)(lz_call *call, const lz_grant *grant, lz_footprint *footprint);
    /* Returns an LZ_OWNED object. */
    lz_status (*open)(lz_call *call, const lz_grant *grant);
    const void *data; /* optional */
} lz_constructor;

typedef struct lz_plugin {
    uint32_t abi;      /* in every version, the first field */
    uint32_t revision; /* the oldest that the plugin works with */
    uint32_t size;
    lz_table types;        /* optional */
    lz_table functions;    /* optional */
    lz_table constructors; /* optional */
    const char *error;     /* optional: why the plugin cannot be used */
} lz_plugin;

/* The first fields of an lz_plugin. */
#define LZ_VERSION .abi = LZ_ABI, .revision = LZ_REVISION, .size = sizeof(lz_plugin)

/* The entry symbol. It is called once, and all that it points to must last and never change. */
#if defined(_WIN32)
__declspec(dllexport)
#elif defined(__GNUC__)
__attribute__((visibility("default")))
#endif
const lz_plugin *lozenge_plugin(void);

/* ---- Making values. They point at what they are given, and copy nothing. ---- */

static inline lz_value lz_make(uint32_t kind, size_t length, const char *name) {
    lz_value value;
    memset(&value, 0, sizeof value);
    value.kind = kind;
    value.length = length;
    value.name = name;
    return value;
}

static inline lz_value lz_unit(void) { return lz_make(LZ_UNIT, 0, NULL); }

static inline lz_value lz_bool(int flag) {
    lz_value value = lz_make(LZ_BOOL, 0, NULL);
    value.as.integer = flag != 0;
    return value;
}

static inline lz_value lz_int(int64_t number) {
    lz_value value = lz_make(LZ_INT, 0, NULL);
    value.as.integer = number;
    return value;
}

static inline lz_value lz_float(double number) {
    lz_value value = lz_make(LZ_FLOAT, 0, NULL);
    value.as.real = number;
    return value;
}

static inline lz_value lz_text(const char *text, size_t length) {
    lz_value value = lz_make(LZ_STRING, length, NULL);
    value.as.text = text;
    return value;
}

static inline lz_value lz_string(const char *text) { return lz_text(text, strlen(text)); }

static inline lz_value lz_bytes(const void *bytes, size_t length) {
    lz_value value = lz_make(LZ_BYTES, length, NULL);
    value.as.bytes = (const uint8_t *)bytes;
    return value;
}

/* An LZ_LIST, an LZ_MAP or an LZ_RECORD. */
static inline lz_value lz_items(uint32_t kind, const lz_value *items, size_t length) {
    lz_value value = lz_make(kind, length, NULL);
    value.as.items = items;
    return value;
}

/* None if payload is NULL. */
static inline lz_value lz_option(const lz_value *payload) {
    return lz_items(LZ_OPTION, payload, payload != NULL);
}

/* The payload is NULL for a variant without fields. */
static inline lz_value lz_variant(const char *name, const lz_value *payload) {
    lz_value value = lz_items(LZ_VARIANT, payload, payload != NULL);
    value.name = name;
    return value;
}

/* Once lz_return, lz_invoke or lz_run has this value, the host drops the object, even if that fails. */
static inline lz_value lz_owned(const char *type, void *object) {
    lz_value value = lz_make(LZ_OWNED, 0, type);
    value.as.object = object;
    return value;
}

/* A whole argument of lz_invoke or lz_run. The script keeps nothing of it. */
static inline lz_value lz_borrowed(const char *type, void *object) {
    lz_value value = lz_make(LZ_BORROWED, 0, type);
    value.as.object = object;
    return value;
}

/* A part, which the accessor's find gives for that key. */
static inline lz_value lz_part(uint64_t key) {
    lz_value value = lz_make(LZ_PART, 0, NULL);
    value.as.handle = key;
    return value;
}

/* An iterator, which the function's next steps by that key. It holds that many bytes. */
static inline lz_value lz_iter(uint64_t key, size_t bytes) {
    lz_value value = lz_make(LZ_ITER, bytes, NULL);
    value.as.handle = key;
    return value;
}

/* The field of an LZ_RECORD from the host, or NULL if it has none of that name. */
static inline const lz_value *lz_field(const lz_value *record, const char *name) {
    size_t at;
    for (at = 0; at < record->length; at += 2) {
        if (strcmp(record->as.items[at].as.text, name) == 0) {
            return &record->as.items[at + 1];
        }
    }
    return NULL;
}

/* ---- Ending a call. A function whose result is () may just return LZ_OK. ---- */

static inline lz_status lz_return(lz_call *call, lz_value result) {
    return call->host->give(call, &result);
}

static inline lz_status lz_return_ok(lz_call *call, lz_value payload) {
    return lz_return(call, lz_variant("Ok", &payload));
}

/* An Err, which the script can handle. */
static inline lz_status lz_return_err(lz_call *call, const char *message) {
    lz_value payload = lz_string(message);
    return lz_return(call, lz_variant("Err", &payload));
}

/* A failure that ends the script's whole call. */
static inline lz_status lz_fail(lz_call *call, const char *message) {
    return call->host->fail(call, message, strlen(message));
}

/* ---- During a call ---- */

/* Runs a callback, which may call the plugin again. What *result points to lasts until the next
 * lz_invoke of this call has returned; result may be NULL. After LZ_FAILED, clean up and return. */
static inline lz_status lz_invoke(lz_call *call, lz_value callback, const lz_value *arguments,
                                  size_t count, lz_value *result) {
    return call->host->invoke(call, &callback, arguments, count, result);
}

/* Keeps an LZ_HANDLER beyond the call. Each lz_keep needs one lz_drop. */
static inline const lz_handler *lz_keep(lz_value value) {
    const lz_handler *handler = (const lz_handler *)value.as.object;
    handler->host->keep(handler);
    return handler;
}

/* It needs no call, so a type's drop can use it. */
static inline void lz_drop(const lz_handler *handler) { handler->host->drop(handler); }

/* Whether its script has been removed or reloaded, so that running it would fail with "stale". */
static inline int lz_is_stale(const lz_handler *handler) {
    return handler->host->is_stale(handler) != 0;
}

/* Runs a handler as lz_invoke does a callback. Only a "reentrant fn" may do so.
 *
 * If the handler is refused or fails, this gives LZ_HANDLER_FAILED, and *result is an LZ_VARIANT
 * whose name is the code and whose item is the message. The function may go on, or return that same
 * status to fail with the latest such failure. A spent limit gives LZ_FAILED.
 *
 * The handler can view an object that the function only views. Any other must be lent to it. If a
 * lent object stands for an argument of the function but has another pointer, set its length to
 * that argument's position plus one, so that the host compares it with what the handler reaches. */
static inline lz_status lz_run(lz_call *call, const lz_handler *handler, const lz_value *arguments,
                               size_t count, lz_value *result) {
    return call->host->run(call, handler, arguments, count, result);
}

/* Pays for work, at about one unit for a step of a script or for 16 bytes. It also fails if the
 * time is up or the call was cancelled, so long work should call it now and then. */
static inline lz_status lz_charge(lz_call *call, uint64_t fuel) {
    return call->host->charge(call, fuel);
}

/* Sees that the script's memory limit has room for that many bytes, before they are allocated. */
static inline lz_status lz_reserve(lz_call *call, size_t bytes) {
    return call->host->reserve(call, bytes);
}

static inline size_t lz_memory_left(lz_call *call) { return call->host->memory_left(call); }

/* UINT64_MAX if there is no time limit. */
static inline uint64_t lz_nanoseconds_left(lz_call *call) {
    return call->host->nanoseconds_left(call);
}

/* Adds an LZ_TOUCH_PATH or an LZ_TOUCH_NAME. */
static inline void lz_touch(lz_footprint *footprint, uint32_t kind, const char *text) {
    footprint->add(footprint, kind, text, strlen(text));
}

#ifdef __cplusplus
}
#endif

#endif
