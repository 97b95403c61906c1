#define _XOPEN_SOURCE 700

#include "host.h"

#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "json.h"

static atomic_int handled;

static void count_signal(int number) {
    (void)number;
    handled++;
}

static void signals(void *user_data, alknet_handle request, alknet_handle peer,
                    alknet_bytes input) {
    (void)user_data, (void)peer, (void)input;
    json_respond_number(request, handled);
}

static void spawn(void *user_data, alknet_handle request, alknet_handle peer, alknet_bytes input) {
    (void)user_data, (void)peer;
    char command[16];
    snprintf(command, sizeof command, "exit %d", (int)atof(input.data));
    pid_t child = fork();
    if (child == 0) {
        execl("/bin/sh", "sh", "-c", command, (char *)NULL);
        _exit(127);
    }
    int status;
    if (child > 0 && waitpid(child, &status, 0) == child && WIFEXITED(status)) {
        json_respond_number(request, WEXITSTATUS(status));
    } else {
        alknet_fail(request, "INTERNAL", alknet_text("the child did not exit"), false,
                    alknet_text(NULL), NULL);
    }
}

alknet_status host_register(alknet_handle node, alknet_error **error) {
    sigaction(SIGWINCH, &(struct sigaction){.sa_handler = count_signal, .sa_flags = SA_RESTART},
              NULL);
    alknet_responder responder = {.size = sizeof responder, .on_request = signals};
    alknet_status status = alknet_register(node, "test/signals", NULL, &responder, error);
    if (status != ALKNET_OK) {
        return status;
    }
    responder.on_request = spawn;
    return alknet_register(
        node, "test/spawn",
        "{\"input_schema\":{\"type\":\"integer\",\"minimum\":0,\"maximum\":255}}", &responder,
        error);
}
