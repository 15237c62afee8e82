/* Inside the library: the payloads of protos/README.md. Each returns NULL, or what is wrong. */
#ifndef DECODER_CLIENT_CODEC_H
#define DECODER_CLIENT_CODEC_H

#include <msgpack.h>

#include "decoder_client.h"

const char *dc_pack_counts(msgpack_sbuffer *payload, const dc_bin *bin);
const char *dc_pack_task(msgpack_sbuffer *payload, const dc_task *task);
const char *dc_pack_click(msgpack_sbuffer *payload, bool asked);
const char *dc_unpack_output(const char *payload, size_t size, dc_output *output);

/* What a decoder of clicks, or one with a gate, adds. dc_output's layout is fixed. */
typedef struct {
    bool click;
    double moving;
} dc_intent;

dc_intent dc_unpack_intent(const char *payload, size_t size);

#endif
