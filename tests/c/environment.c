/* The library reads the host's environment, which other threads of Python and Node may be changing. */
#include "support.h"

#include <unistd.h>

static void have_it_read(void) {
    alknet_handle node;
    MUST(alknet_open(NULL, NULL, &node, NULL));
    MUST(alknet_close(node));
}

/* A setenv of the same value would put a copy in the entry's place. */
static void nothing_is_written_back(void) {
    static char entry[] = "ALKNET_TEST=1";
    CHECK(!putenv(entry));
    have_it_read();
    CHECK(getenv("ALKNET_TEST") == strchr(entry, '1'));
    CHECK(!unsetenv("ALKNET_TEST"));
}

/* This is what a reader finds in an array that setenv has just freed. */
static void a_wild_entry_is_survived(void) {
    static const uintptr_t wild[] = {0x240, (uintptr_t)0x5555555555555555};
    char **intact = environ;
    for (size_t i = 0; i < sizeof wild / sizeof *wild; i++) {
        char *freed[] = {(char *)wild[i], NULL};
        environ = freed;
        have_it_read();
        environ = intact;
    }
}

int main(void) {
    RUN(nothing_is_written_back);
    RUN(a_wild_entry_is_survived);
    return 0;
}
