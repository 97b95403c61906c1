#include "streams.h"

#include <stdlib.h>

#include "json.h"

static void sum(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)peer, (void)input;
    double total = 0;
    alknet_bytes item;
    alknet_status status;
    while ((status = alknet_receive(request, &item, NULL)) == ALKNET_OK) {
        total += strtod(item.data, NULL);
        alknet_bytes_free(&item);
    }
    if (status == ALKNET_END) {
        json_respond_number(request, total);
    } else {
        alknet_close(request);
    }
}

static void chat_begins(void *data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)data, (void)request, (void)peer, (void)input;
}

static bool chat_item(void *data, alknet_handle request, alknet_bytes item) {
    (void)data;
    return alknet_emit(request, item, NULL) == ALKNET_OK;
}

static void chat_ends(void *data, alknet_handle request) {
    (void)data;
    alknet_complete(request, NULL);
}

static void chat_aborted(void *data, alknet_handle request, const alknet_error *reason) {
    (void)data, (void)reason;
    alknet_close(request);
}

alknet_status streams_register(alknet_handle node, alknet_error **error) {
    alknet_responder summing = {.size = sizeof summing, .on_request = sum};
    alknet_responder chatting = {.size = sizeof chatting,
                                 .on_request = chat_begins,
                                 .on_item = chat_item,
                                 .on_end = chat_ends,
                                 .on_abort = chat_aborted};
    const char *numbers = "{\"op_type\":\"pub\",\"publish_schema\":{\"type\":\"number\"}}";
    alknet_status status = alknet_register(node, "test/sum", numbers, &summing, error);
    return status
               ? status
               : alknet_register(node, "test/chat", "{\"op_type\":\"duplex\"}", &chatting, error);
}
