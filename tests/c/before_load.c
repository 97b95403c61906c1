/*
 * usage: before_load LIBRARY [CONFIG]
 * Loading the library and opening a node leave the host's signal actions and mask as they were.
 */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>

#include "../../bindings/library.h"

static void check(bool holds, const char *what, int number) {
    if (!holds) {
        fprintf(stderr, "%s %d\n", what, number);
        exit(1);
    }
}

static void on_signal(int number) { (void)number; }

int main(int argc, char **argv) {
    const int numbers[] = {SIGCHLD, SIGPIPE, SIGPROF, SIGTERM, SIGURG, SIGRTMIN};
    const size_t count = sizeof numbers / sizeof *numbers;
    sigset_t mask;
    sigemptyset(&mask);
    for (size_t i = 0; i < count; i++) {
        sigaction(numbers[i], &(struct sigaction){.sa_handler = on_signal}, NULL);
        sigaddset(&mask, numbers[i]);
    }
    sigprocmask(SIG_SETMASK, &mask, NULL);

    library lib;
    alknet_handle node;
    check(argc >= 2 && !library_open(&lib, argv[1]), "cannot load the library; arguments:", argc);
    alknet_status status = lib.alknet_open(argv[2], NULL, &node, NULL);
    check(status == ALKNET_OK, "opening gave status", (int)status);

    sigprocmask(SIG_SETMASK, NULL, &mask);
    check(!sigismember(&mask, SIGINT), "blocked signal", SIGINT);
    for (size_t i = 0; i < count; i++) {
        struct sigaction action;
        sigaction(numbers[i], NULL, &action);
        check(action.sa_handler == on_signal && !(action.sa_flags & SA_ONSTACK),
              "changed the action for signal", numbers[i]);
        check(sigismember(&mask, numbers[i]), "unblocked signal", numbers[i]);
    }
    return 0;
}
