/* A native Lozenge plugin in C: a queue of strings with a fixed capacity.
 *
 * From the root of the repository:
 *
 *     cc -shared -fPIC -I host/include examples/c-plugin/queue.c -o examples/c-plugin/libqueue.so
 *     lozenge run --allow-native examples/c-plugin/lozenge.yaml
 */
#include <stdlib.h>

#include <lozenge.h>

typedef struct entry {
    struct entry *next;
    size_t length;
    char text[];
} entry;

typedef struct {
    entry *first, *last;
    int64_t count, capacity;
    size_t bytes;
} queue;

/* The caller frees the entry. */
static entry *take_first(queue *self) {
    entry *first = self->first;
    self->first = first->next;
    self->count -= 1;
    self->bytes -= sizeof *first + first->length;
    return first;
}

/* ---- The methods. Scripts were checked against the signatures below, so the arguments fit. ---- */

static lz_status queue_len(lz_call *call, const lz_value *arguments) {
    const queue *self = arguments[0].as.object;
    return lz_return(call, lz_int(self->count));
}

static lz_status queue_push(lz_call *call, const lz_value *arguments) {
    queue *self = arguments[0].as.object;
    lz_value text = arguments[1];
    if (self->count == self->capacity) {
        return lz_return_err(call, "the queue is full");
    }

    /* The argument is the host's, and is gone once this returns. */
    entry *added = malloc(sizeof *added + text.length);
    if (!added) {
        return lz_fail(call, "out of memory");
    }
    added->next = NULL;
    added->length = text.length;
    memcpy(added->text, text.as.text, text.length);

    *(self->first ? &self->last->next : &self->first) = added;
    self->last = added;
    self->count += 1;
    self->bytes += sizeof *added + text.length;
    return lz_return_ok(call, lz_unit());
}

static lz_status queue_pop(lz_call *call, const lz_value *arguments) {
    queue *self = arguments[0].as.object;
    if (!self->first) {
        return lz_return(call, lz_option(NULL));
    }
    entry *first = take_first(self);
    lz_value text = lz_text(first->text, first->length);
    lz_status status = lz_return(call, lz_option(&text));
    free(first); /* The host has made its own copy. */
    return status;
}

/* Its signature says "fresh", so a script whose callback uses the queue is refused. */
static lz_status queue_drain(lz_call *call, const lz_value *arguments) {
    queue *self = arguments[0].as.object;
    lz_status status = LZ_OK;
    while (self->first && status == LZ_OK) {
        entry *first = take_first(self);
        lz_value text = lz_text(first->text, first->length);
        status = lz_invoke(call, arguments[1], &text, 1, NULL);
        free(first);
    }
    return status;
}

/* ---- A queue's life ---- */

/* Runs while the manifest is checked. */
static lz_status queue_plan(lz_call *call, const lz_grant *grant, lz_footprint *footprint) {
    (void)footprint; /* A queue touches nothing outside itself. */
    if (lz_field(grant->options, "capacity")->as.integer < 1) {
        return lz_fail(call, "`capacity` must be at least 1");
    }
    return LZ_OK;
}

static lz_status queue_open(lz_call *call, const lz_grant *grant) {
    queue *self = calloc(1, sizeof *self);
    if (!self) {
        return lz_fail(call, "out of memory");
    }
    self->capacity = lz_field(grant->options, "capacity")->as.integer;
    return lz_return(call, lz_owned("Queue", self));
}

/* This counts against the script's memory limit. */
static size_t queue_memory(const void *object) {
    const queue *self = object;
    return sizeof *self + self->bytes;
}

static void queue_drop(void *object) {
    queue *self = object;
    while (self->first) {
        free(take_first(self));
    }
    free(self);
}

/* ---- What the host is told ---- */

static const lz_type types[] = {
    {.name = "Queue", .doc = "Strings, first in and first out.",
     .drop = queue_drop, .memory = queue_memory},
};

static const lz_function functions[] = {
    {.owner = "Queue", .call = queue_len,
     .signature = "fn len(&self) -> Int",
     .doc = "How many strings are waiting."},
    {.owner = "Queue", .call = queue_push,
     .signature = "fn push(self, text: String) -> Result<()>",
     .doc = "Adds a string at the end, unless the queue is full."},
    {.owner = "Queue", .call = queue_pop,
     .signature = "fn pop(self) -> Option<String>",
     .doc = "Takes the oldest string."},
    {.owner = "Queue", .call = queue_drain,
     .signature = "fn drain(self, visit: (fn(text: String))^fresh)",
     .doc = "Takes every string, the oldest first."},
};

static const lz_constructor constructors[] = {
    {.name = "queue", .resource = "Queue", .options = "capacity: Int",
     .plan = queue_plan, .open = queue_open},
};

const lz_plugin *lozenge_plugin(void) {
    static const lz_plugin plugin = {
        LZ_VERSION,
        .types = LZ_TABLE(types),
        .functions = LZ_TABLE(functions),
        .constructors = LZ_TABLE(constructors),
    };
    return &plugin;
}
