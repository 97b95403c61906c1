/* dlopen, use and dlclose, repeated. This program does not link the library. */
#include <stdio.h>
#include <stdlib.h>

#include "../../bindings/library.h"

static void check(bool holds, const char *what) {
    if (!holds) {
        fprintf(stderr, "%s\n", what);
        exit(1);
    }
}

int main(int argc, char **argv) {
    check(argc == 2, "usage: reload LIBRARY");
    for (int round = 0; round < 20; round++) {
        library lib;
        check(!library_open(&lib, argv[1]), "cannot load the library");
        void *opened = dlopen(argv[1], RTLD_NOW | RTLD_NOLOAD);
        __typeof__(alknet_listen) *listen_at;
        check(opened && (*(void **)&listen_at = dlsym(opened, "alknet_listen")), "no symbol");
        alknet_handle node;
        check(!lib.alknet_open(NULL, NULL, &node, NULL), "cannot open a node");
        check(!listen_at(node, "quic://127.0.0.1:0", NULL, NULL, NULL, NULL), "no listener");
        /* Every other round leaves its node running. */
        check(round % 2 || !lib.alknet_close(node), "cannot close the node");
        /* Once for our dlopen, and once for library_open's. */
        check(!dlclose(opened) && !dlclose(opened), "cannot unload the library");
    }
    return 0;
}
