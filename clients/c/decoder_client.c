#include "decoder_client.h"

#include <math.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <zmq.h>

#include "codec.h"

#define KEY_CHARS 40
#define HEARTBEAT_MS 1000
#define HEARTBEAT_TIMEOUT_MS 4000
#define CLICK_LIFE_BINS 25 /* a reader that is further behind must not click where the cursor is */
#define ABSENT "No server answered at %s. Start 'decoder-server serve', and check its %s and keys."

typedef struct {
    void *context, *socket;
} connection;

struct dc_publisher {
    connection link;
    bool subscribed;
    msgpack_sbuffer payload;
};

struct dc_subscriber {
    connection link;
    dc_intent intent; /* of the output last read */
};

static _Thread_local char last_error[512];

const char *dc_error(void) { return last_error; }

static int fail(const char *format, ...) {
    va_list values;
    va_start(values, format);
    vsnprintf(last_error, sizeof last_error, format, values);
    va_end(values);
    return -1;
}

static int set(void *socket, int option, int value) {
    return zmq_setsockopt(socket, option, &value, sizeof value);
}

/* A key file has lines such as: public-key = "40 characters" */
static int set_key(void *socket, int option, const char *keys, const char *file, const char *kind) {
    char path[4096], line[256], name[16], key[KEY_CHARS + 1];
    snprintf(path, sizeof path, "%s/%s", keys, file);
    FILE *text = fopen(path, "r");
    bool found = false;
    while (text && !found && fgets(line, sizeof line, text))
        found = sscanf(line, " %15s = \"%40[^\"]", name, key) == 2 && strcmp(name, kind) == 0 &&
                strlen(key) == KEY_CHARS;
    if (text) fclose(text);
    if (found && zmq_setsockopt(socket, option, key, sizeof key) == 0) return 0;
    return fail("Cannot use the %s in %s. Make keys with 'decoder-server keys'.", kind, path);
}

static int open_link(connection *link, int type, const char *address, const char *keys) {
    link->context = zmq_ctx_new();
    void *socket = link->socket = link->context ? zmq_socket(link->context, type) : NULL;
    if (!socket) return fail("Cannot open a socket: %s.", zmq_strerror(zmq_errno()));
    set(socket, ZMQ_LINGER, 0);
    set(socket, ZMQ_RECONNECT_IVL, 20);
    set(socket, ZMQ_IPV6, strchr(address, '[') != NULL);
    /* A machine that loses power closes no connection, so ask if it is there. */
    set(socket, ZMQ_HEARTBEAT_IVL, HEARTBEAT_MS);
    set(socket, ZMQ_HEARTBEAT_TIMEOUT, HEARTBEAT_TIMEOUT_MS);
    set(socket, ZMQ_RCVHWM, 0); /* a full queue would also block the heartbeat's answer */
    if (type == ZMQ_XPUB) {
        /* Or bins would queue while the server is away, and drive the cursor when it is back. */
        set(socket, ZMQ_IMMEDIATE, 1);
        set(socket, ZMQ_SNDHWM, 100000);
    } else {
        /* Subscriptions arrive in this order, so the first status proves both. */
        zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "decoded", strlen("decoded"));
        zmq_setsockopt(socket, ZMQ_SUBSCRIBE, "status", strlen("status"));
    }
    if (keys && (set_key(socket, ZMQ_CURVE_SERVERKEY, keys, "server.key", "public-key") ||
                 set_key(socket, ZMQ_CURVE_PUBLICKEY, keys, "client.key_secret", "public-key") ||
                 set_key(socket, ZMQ_CURVE_SECRETKEY, keys, "client.key_secret", "secret-key")))
        return -1;
    if (zmq_connect(socket, address) == 0) return 0;
    return fail("Cannot connect to %s: %s. An address looks like tcp://127.0.0.1:5560.", address,
                zmq_strerror(zmq_errno()));
}

static void close_link(connection *link) {
    if (link->socket) zmq_close(link->socket);
    while (link->context && zmq_ctx_term(link->context) != 0 && zmq_errno() == EINTR) continue;
}

/* 1 once a message waits, 0 on a timeout, and -1 on an error or a signal. */
static int await(connection *link, int timeout_ms) {
    zmq_pollitem_t item = {.socket = link->socket, .events = ZMQ_POLLIN};
    int ready = zmq_poll(&item, 1, timeout_ms);
    return ready < 0 ? fail("Cannot wait: %s.", zmq_strerror(zmq_errno())) : ready;
}

/* A handle of `size` bytes, which begins with its connection. The server speaks first. */
static void *open_handle(size_t size, int type, const char *address, const char *keys,
                         int wait_ms) {
    connection *link = calloc(1, size);
    if (!link) {
        fail("There is no memory left.");
        return NULL;
    }
    int ready = open_link(link, type, address, keys) ? -1 : wait_ms ? await(link, wait_ms) : 1;
    if (ready > 0) return link;
    if (ready == 0) fail(ABSENT, address, type == ZMQ_XPUB ? "--listen" : "--publish");
    close_link(link);
    free(link);
    return NULL;
}

/* Follow the server's subscriptions: a byte that says on or off, then a prefix of a topic. */
static bool subscribed(dc_publisher *publisher) {
    char event[8];
    int size;
    while ((size = zmq_recv(publisher->link.socket, event, sizeof event, ZMQ_DONTWAIT)) > 0)
        if (size < (int)sizeof event && memcmp(event + 1, "counts", (size_t)size - 1) == 0)
            publisher->subscribed = event[0];
    return publisher->subscribed;
}

dc_publisher *dc_publisher_open(const char *address, const char *keys, int timeout_ms) {
    dc_publisher *publisher = open_handle(sizeof *publisher, ZMQ_XPUB, address, keys, timeout_ms);
    if (publisher) set(publisher->link.socket, ZMQ_LINGER, 1000); /* so closing loses no bin */
    return publisher;
}

/* A signal between the two frames must not leave a message half sent. */
static int send_frame(void *socket, const char *data, size_t size, int flags) {
    while (zmq_send(socket, data, size, flags) < 0)
        if (zmq_errno() != EINTR) return fail("Cannot send: %s.", zmq_strerror(zmq_errno()));
    return 0;
}

static int send_payload(dc_publisher *publisher, const char *topic, const char *mistake) {
    if (mistake) return fail("%s", mistake);
    if (!subscribed(publisher)) return 0;
    void *socket = publisher->link.socket;
    int failed = send_frame(socket, topic, strlen(topic), ZMQ_SNDMORE) ||
                 send_frame(socket, publisher->payload.data, publisher->payload.size, 0);
    return failed ? -1 : 1;
}

int dc_send_counts(dc_publisher *publisher, const dc_bin *bin) {
    msgpack_sbuffer_clear(&publisher->payload);
    return send_payload(publisher, "counts", dc_pack_counts(&publisher->payload, bin));
}

int dc_send_task(dc_publisher *publisher, const dc_task *task) {
    msgpack_sbuffer_clear(&publisher->payload);
    return send_payload(publisher, "task", dc_pack_task(&publisher->payload, task));
}

int dc_send_click(dc_publisher *publisher, bool asked) {
    msgpack_sbuffer_clear(&publisher->payload);
    return send_payload(publisher, "task", dc_pack_click(&publisher->payload, asked));
}

void dc_publisher_close(dc_publisher *publisher) {
    if (!publisher) return;
    close_link(&publisher->link);
    msgpack_sbuffer_destroy(&publisher->payload);
    free(publisher);
}

dc_subscriber *dc_subscriber_open(const char *address, const char *keys, int timeout_ms) {
    dc_subscriber *subscriber = open_handle(sizeof *subscriber, ZMQ_SUB, address, keys, timeout_ms);
    if (subscriber) subscriber->intent.moving = NAN;
    return subscriber;
}

/* Take one waiting message: 1 if it is an output, 0 if it has another topic. */
static int take(void *socket, dc_output *output, dc_intent *intent) {
    zmq_msg_t frame;
    zmq_msg_init(&frame);
    int result = 0, frames = 0;
    bool decoded = false;
    for (bool more = true; more;) {
        if (zmq_msg_recv(&frame, socket, ZMQ_DONTWAIT) < 0) {
            if (zmq_errno() == EINTR) continue;
            result = fail("Cannot receive: %s.", zmq_strerror(zmq_errno()));
            break;
        }
        const char *data = zmq_msg_data(&frame);
        size_t size = zmq_msg_size(&frame);
        if (++frames == 1) {
            decoded = size == strlen("decoded") && memcmp(data, "decoded", size) == 0;
        } else if (frames == 2 && decoded) {
            const char *mistake = dc_unpack_output(data, size, output);
            result = mistake ? fail("%s", mistake) : 1;
            if (!mistake) *intent = dc_unpack_intent(data, size);
        }
        more = zmq_msg_more(&frame);
    }
    zmq_msg_close(&frame);
    return result;
}

int dc_read(dc_subscriber *subscriber, dc_output *output, int timeout_ms) {
    /* A status must not start the timeout again. C11 has no monotonic clock, but libzmq does. */
    void *watch = zmq_stopwatch_start();
    int result, left_ms = timeout_ms;
    subscriber->intent.click = false; /* or a read that times out would click again */
    while ((result = await(&subscriber->link, left_ms)) > 0 &&
           (result = take(subscriber->link.socket, output, &subscriber->intent)) == 0) {
        unsigned long spent_ms = zmq_stopwatch_intermediate(watch) / 1000;
        if (timeout_ms > 0)
            left_ms = spent_ms < (unsigned long)timeout_ms ? timeout_ms - (int)spent_ms : 0;
    }
    zmq_stopwatch_stop(watch);
    return result;
}

int dc_latest(dc_subscriber *subscriber, dc_output *output, int timeout_ms) {
    int result = dc_read(subscriber, output, timeout_ms);
    if (result <= 0) return result;
    int click_life = 0;
    do {
        if (click_life) click_life--;
        if (subscriber->intent.click) click_life = CLICK_LIFE_BINS;
        if (!output->valid) click_life = 0;
    } while (dc_read(subscriber, output, 0) > 0);
    subscriber->intent.click = click_life > 0;
    return result;
}

bool dc_clicked(const dc_subscriber *subscriber) { return subscriber->intent.click; }

double dc_moving(const dc_subscriber *subscriber) { return subscriber->intent.moving; }

void dc_subscriber_close(dc_subscriber *subscriber) {
    if (!subscriber) return;
    close_link(&subscriber->link);
    free(subscriber);
}
