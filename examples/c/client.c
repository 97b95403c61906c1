/* Calls the server, is called back by it, subscribes, and aborts. */
#define _POSIX_C_SOURCE 200809L

#include <alknet.h>
#include <semaphore.h>
#include <stdio.h>

struct ticks {
    int seen;
    alknet_status outcome;
    sem_t done;
};

static void name(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)user_data, (void)peer, (void)input;
    puts("client: the server called back user/name");
    alknet_respond(request, alknet_text("\"C client\""), NULL);
}

static bool on_tick(void *user_data, alknet_handle call, alknet_bytes item) {
    (void)call;
    struct ticks *ticks = user_data;
    printf("client: tick %s\n", item.data);
    return ++ticks->seen < 3; /* False aborts the subscription. */
}

static void on_done(void *user_data, alknet_handle call, alknet_bytes output,
                    const alknet_error *error) {
    (void)call, (void)output;
    struct ticks *ticks = user_data;
    ticks->outcome = error ? error->status : ALKNET_OK;
    sem_post(&ticks->done);
}

int main(int argc, char **argv) {
    if (argc != 2) {
        fputs("usage: client URL\n", stderr);
        return 2;
    }
    struct ticks ticks = {0};
    sem_init(&ticks.done, 0, 0);
    alknet_responder responder = {.size = sizeof responder, .on_request = name};
    alknet_receiver receiver = {
        .size = sizeof receiver, .user_data = &ticks, .on_item = on_tick, .on_done = on_done};

    alknet_handle node, server;
    alknet_bytes greeting;
    alknet_error *error;
    if (alknet_open(NULL, NULL, &node, &error) ||
        alknet_register(node, "user/name", NULL, &responder, &error) ||
        alknet_connect(node, argv[1], NULL, &server, &error) ||
        alknet_call(server, "chat/greet", alknet_text(NULL), NULL, &greeting, &error)) {
        fprintf(stderr, "client: %s: %s\n", error->code.data, error->message.data);
        return 1;
    }
    printf("client: chat/greet gave %s\n", greeting.data);
    alknet_bytes_free(&greeting);

    if (alknet_subscribe(server, "clock/ticks", alknet_text(NULL), NULL, &receiver, NULL, &error)) {
        fprintf(stderr, "client: %s: %s\n", error->code.data, error->message.data);
        return 1;
    }
    while (sem_wait(&ticks.done) != 0) {
    }
    printf("client: clock/ticks ended: %s\n", alknet_status_name(ticks.outcome));

    alknet_close(node);
    return ticks.outcome == ALKNET_ABORTED ? 0 : 1;
}
