#include "codec.h"

#include <math.h>
#include <string.h>

#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "Counts are sent as they lie in memory, which must be little-endian."
#endif

#define MAX_CHANNELS 65536

static const char NO_MEMORY[] = "There is no memory left.";
static const struct {
    const char *code;
    size_t bytes;
} DTYPES[] = {[DC_U8] = {"u1", 1}, [DC_U16] = {"u2", 2}, [DC_F32] = {"f4", 4}};

/* Like msgpack's own functions, these give 0 on success, so they chain with ||. */
static int pack_text(msgpack_packer *to, const char *text) {
    if (!text) return msgpack_pack_nil(to);
    return msgpack_pack_str(to, strlen(text)) || msgpack_pack_str_body(to, text, strlen(text));
}

static int pack_vector(msgpack_packer *to, const double *values, size_t dims) {
    if (!values) return msgpack_pack_nil(to);
    int failed = msgpack_pack_array(to, dims);
    for (size_t i = 0; i < dims; i++) failed = failed || msgpack_pack_double(to, values[i]);
    return failed;
}

const char *dc_pack_counts(msgpack_sbuffer *payload, const dc_bin *bin) {
    if (!bin->counts || bin->channels < 1 || bin->channels > MAX_CHANNELS)
        return "A bin needs counts of 1 to 65,536 channels.";
    if ((unsigned)bin->dtype > DC_F32) return "dtype must be DC_U8, DC_U16 or DC_F32.";
    if (!(bin->bin_s >= 1e-4 && bin->bin_s <= 10)) return "bin_s must be 0.0001 to 10 seconds.";
    size_t size = bin->channels * DTYPES[bin->dtype].bytes;
    msgpack_packer packer, *to = &packer;
    msgpack_packer_init(to, payload, msgpack_sbuffer_write);
    int failed = msgpack_pack_map(to, bin->has_t ? 5 : 4) ||
                 pack_text(to, "seq") || msgpack_pack_int64(to, bin->seq) ||
                 pack_text(to, "counts") || msgpack_pack_bin(to, size) ||
                 msgpack_pack_bin_body(to, bin->counts, size) ||
                 pack_text(to, "dtype") || pack_text(to, DTYPES[bin->dtype].code) ||
                 pack_text(to, "bin_s") || msgpack_pack_double(to, bin->bin_s) ||
                 (bin->has_t && (pack_text(to, "t") || msgpack_pack_double(to, bin->t)));
    return failed ? NO_MEMORY : NULL;
}

const char *dc_pack_task(msgpack_sbuffer *payload, const dc_task *task) {
    if (task->target && (task->dims < 1 || task->dims > DC_MAX_DIMS))
        return "A target needs 1 to 16 dimensions.";
    msgpack_packer packer, *to = &packer;
    msgpack_packer_init(to, payload, msgpack_sbuffer_write);
    int failed = msgpack_pack_map(to, 3) || pack_text(to, "trial") ||
                 (task->trial < 0 ? msgpack_pack_nil(to) : msgpack_pack_int64(to, task->trial)) ||
                 pack_text(to, "phase") || pack_text(to, task->phase) ||
                 pack_text(to, "target") || pack_vector(to, task->target, task->dims);
    return failed ? NO_MEMORY : NULL;
}

const char *dc_pack_click(msgpack_sbuffer *payload, bool asked) {
    msgpack_packer packer, *to = &packer;
    msgpack_packer_init(to, payload, msgpack_sbuffer_write);
    int failed = msgpack_pack_map(to, 1) || pack_text(to, "click") ||
                 (asked ? msgpack_pack_true(to) : msgpack_pack_false(to));
    return failed ? NO_MEMORY : NULL;
}

/* The value of a key, or nil. */
static msgpack_object find(const msgpack_object *map, const char *key) {
    for (uint32_t i = 0; map->type == MSGPACK_OBJECT_MAP && i < map->via.map.size; i++) {
        const msgpack_object *name = &map->via.map.ptr[i].key;
        if (name->type == MSGPACK_OBJECT_STR && name->via.str.size == strlen(key) &&
            memcmp(name->via.str.ptr, key, strlen(key)) == 0)
            return map->via.map.ptr[i].val;
    }
    return (msgpack_object){.type = MSGPACK_OBJECT_NIL};
}

static double number(msgpack_object value) {
    switch (value.type) {
    case MSGPACK_OBJECT_POSITIVE_INTEGER: return (double)value.via.u64;
    case MSGPACK_OBJECT_NEGATIVE_INTEGER: return (double)value.via.i64;
    case MSGPACK_OBJECT_FLOAT32:
    case MSGPACK_OBJECT_FLOAT64: return value.via.f64;
    default: return NAN;
    }
}

/* The number of dimensions, or 0 if it is not a vector. */
static size_t vector(msgpack_object value, double *into) {
    if (value.type != MSGPACK_OBJECT_ARRAY || value.via.array.size > DC_MAX_DIMS) return 0;
    for (uint32_t i = 0; i < value.via.array.size; i++) {
        into[i] = number(value.via.array.ptr[i]);
        if (!isfinite(into[i])) return 0;
    }
    return value.via.array.size;
}

static bool read_output(const msgpack_object *map, dc_output *output) {
    msgpack_object seq = find(map, "seq"), valid = find(map, "valid");
    bool whole = seq.type == MSGPACK_OBJECT_POSITIVE_INTEGER ||
                 seq.type == MSGPACK_OBJECT_NEGATIVE_INTEGER;
    if (!whole || valid.type != MSGPACK_OBJECT_BOOLEAN) return false;
    dc_output found = {.seq = seq.via.i64, .t = number(find(map, "t")), .valid = valid.via.boolean};
    found.dims = vector(find(map, "velocity"), found.velocity);
    if (!found.dims || vector(find(map, "position"), found.position) != found.dims) return false;
    *output = found;
    return true;
}

const char *dc_unpack_output(const char *payload, size_t size, dc_output *output) {
    msgpack_unpacked message;
    msgpack_unpacked_init(&message);
    bool good = msgpack_unpack_next(&message, payload, size, NULL) == MSGPACK_UNPACK_SUCCESS &&
                read_output(&message.data, output);
    msgpack_unpacked_destroy(&message);
    return good ? NULL : "An output was malformed. Is that the server's --publish address?";
}

dc_intent dc_unpack_intent(const char *payload, size_t size) {
    dc_intent intent = {.moving = NAN};
    msgpack_unpacked message;
    msgpack_unpacked_init(&message);
    if (msgpack_unpack_next(&message, payload, size, NULL) == MSGPACK_UNPACK_SUCCESS) {
        msgpack_object click = find(&message.data, "click");
        intent.click = click.type == MSGPACK_OBJECT_BOOLEAN && click.via.boolean;
        intent.moving = number(find(&message.data, "moving"));
    }
    msgpack_unpacked_destroy(&message);
    return intent;
}
