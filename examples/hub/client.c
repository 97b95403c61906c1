/* A client of the hub. It takes one frame and aborts, and the abort reaches the worker. */
#include <alknet.h>
#include <semaphore.h>
#include <stdio.h>
#include <stdlib.h>

static bool on_item(void *done, alknet_handle call, alknet_bytes frame) {
    (void)done, (void)call;
    printf("client: %s\n", frame.data);
    return false;
}

static void on_done(void *done, alknet_handle call, alknet_bytes output,
                    const alknet_error *error) {
    (void)call, (void)output;
    printf("client: %s\n", error ? error->code.data : "complete");
    sem_post(done);
}

int main(int argc, char **argv) {
    sem_t done;
    sem_init(&done, 0, 0);
    alknet_call_options options = {.size = sizeof options, .token = getenv("CLIENT_TOKEN")};
    alknet_receiver receiver = {
        .size = sizeof receiver, .user_data = &done, .on_item = on_item, .on_done = on_done};
    alknet_handle node, hub;
    alknet_error *error;
    if (alknet_open(NULL, NULL, &node, &error) ||
        alknet_connect(node, argc > 1 ? argv[1] : NULL, NULL, &hub, &error) ||
        alknet_subscribe(hub, "jobs/render", alknet_text("\"sunrise\""), &options, &receiver, NULL,
                         &error)) {
        fprintf(stderr, "%s: %s\n", error->code.data, error->message.data);
        return 1;
    }
    sem_wait(&done);

    /* The worker's own operation is out of a client's reach. */
    alknet_status direct =
        alknet_call(hub, "worker/render/frames", alknet_text(NULL), &options, NULL, NULL);
    printf("client: %s\n", alknet_status_name(direct));
    alknet_close(node);
    return 0;
}
