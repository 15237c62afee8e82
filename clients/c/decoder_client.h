/* Send counts to a decoder-server and read its outputs. C11; link with libzmq and msgpack-c.
 *
 * Use each handle from one thread at a time. A function that fails returns NULL or -1, and
 * dc_error() says why. A timeout is in milliseconds: 0 does not wait, and -1 waits for ever.
 */
#ifndef DECODER_CLIENT_H
#define DECODER_CLIENT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define DC_MAX_DIMS 16

typedef struct dc_publisher dc_publisher;
typedef struct dc_subscriber dc_subscriber;

typedef enum { DC_U8, DC_U16, DC_F32 } dc_dtype; /* uint8_t, uint16_t, float */

typedef struct {
    int64_t seq;        /* one more with each bin */
    const void *counts; /* `channels` values of `dtype` */
    size_t channels;
    dc_dtype dtype;
    double bin_s;
    bool has_t;
    double t; /* your clock at the end of the bin; it comes back in the output */
} dc_bin;

typedef struct {
    int64_t trial;        /* negative between trials */
    const char *phase;    /* "rest", "hold", "delay" or "reach"; NULL clears it */
    const double *target; /* `dims` values; NULL clears it */
    size_t dims;
} dc_task;

typedef struct {
    int64_t seq;
    double t;   /* NaN if the bin had none */
    bool valid; /* false on a safety stop, when the velocity is zero */
    size_t dims;
    double velocity[DC_MAX_DIMS];
    double position[DC_MAX_DIMS];
} dc_output;

/* Why the last call on this thread failed. */
const char *dc_error(void);

/* Connect to the server's --listen address, and wait for it so that no bin is lost.
 * `keys` is the folder from `decoder-server keys`, or NULL. */
dc_publisher *dc_publisher_open(const char *address, const char *keys, int timeout_ms);
/* These never block. They return 1 if sent, and 0 if the server is away and it is dropped. */
int dc_send_counts(dc_publisher *publisher, const dc_bin *bin);
int dc_send_task(dc_publisher *publisher, const dc_task *task);
/* Whether the subject is asked to click, from the next bin until it is changed. */
int dc_send_click(dc_publisher *publisher, bool asked);
void dc_publisher_close(dc_publisher *publisher);

/* Connect to the server's --publish address, and wait for it so that no output is missed. */
dc_subscriber *dc_subscriber_open(const char *address, const char *keys, int timeout_ms);
/* The oldest unread output. Returns 1, or 0 if none came in time. */
int dc_read(dc_subscriber *subscriber, dc_output *output, int timeout_ms);
/* The same for the newest, dropping older ones. It waits only if there is none. */
int dc_latest(dc_subscriber *subscriber, dc_output *output, int timeout_ms);
/* Whether a click began on the output last read. dc_latest keeps the click of one that it drops,
 * unless that is 25 bins old or an output since was not valid. */
bool dc_clicked(const dc_subscriber *subscriber);
/* That output's probability that a movement is meant. NaN unless the decoder has a gate. */
double dc_moving(const dc_subscriber *subscriber);
void dc_subscriber_close(dc_subscriber *subscriber);

#ifdef __cplusplus
}
#endif
#endif
