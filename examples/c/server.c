/* Serves two operations, prints its URL, and stops at the end of its input. */
#include <alknet.h>
#include <stdio.h>

/* A handler may block: here it calls back the peer that called it. */
static void greet(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)user_data, (void)input;
    alknet_bytes name;
    alknet_error *error;
    if (alknet_call(peer, "user/name", alknet_text(NULL), NULL, &name, &error) != ALKNET_OK) {
        alknet_fail(request, "NO_NAME", error->message, false, alknet_text(NULL), NULL);
        alknet_error_free(error);
        return;
    }
    char output[256];
    snprintf(output, sizeof output, "{\"hello\":%s}", name.len < 200 ? name.data : "null");
    alknet_bytes_free(&name);
    alknet_respond(request, alknet_text(output), NULL);
}

/* Counts until the subscriber leaves. */
static void ticks(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)user_data, (void)peer, (void)input;
    alknet_status status = ALKNET_OK;
    for (int i = 1; status == ALKNET_OK; i++) {
        char item[16];
        snprintf(item, sizeof item, "%d", i);
        status = alknet_emit(request, alknet_text(item), NULL);
        if (status == ALKNET_OK) {
            status = alknet_request_wait(request, 100);
        }
    }
    printf("server: clock/ticks stopped: %s\n", alknet_status_name(status));
    fflush(stdout);
    alknet_close(request);
}

int main(void) {
    alknet_responder greeter = {.size = sizeof greeter, .on_request = greet};
    alknet_responder clock = {.size = sizeof clock, .on_request = ticks};
    alknet_handle node;
    alknet_bytes url;
    alknet_error *error;
    if (alknet_open(NULL, NULL, &node, &error) ||
        alknet_register(node, "chat/greet", NULL, &greeter, &error) ||
        alknet_register(node, "clock/ticks", "{\"op_type\":\"subscription\"}", &clock, &error) ||
        alknet_listen(node, "quic://127.0.0.1:0", NULL, NULL, &url, &error)) {
        fprintf(stderr, "server: %s\n", error->message.data);
        return 1;
    }
    puts(url.data);
    fflush(stdout);
    alknet_bytes_free(&url);

    while (getchar() != EOF) {
    }
    alknet_close(node);
    return 0;
}
