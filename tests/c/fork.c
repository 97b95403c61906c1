/* What a forked child keeps of the library's descriptors, and of the host's. */
#include "support.h"

#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

enum { MOST_DESCRIPTORS = 256 };

static pair p;

static int count_sockets(void) {
    int count = 0;
    for (int fd = 0; fd < MOST_DESCRIPTORS; fd++) {
        struct stat status;
        count += !fstat(fd, &status) && S_ISSOCK(status.st_mode);
    }
    return count;
}

static void expect_success(pid_t child) {
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void expect_sockets_in_a_child(int count) {
    pid_t child = fork();
    if (child == 0) {
        _exit(count_sockets() != count);
    }
    expect_success(child);
}

static void a_child_has_only_the_hosts_sockets(void) {
    char unix_url[64];
    snprintf(unix_url, sizeof unix_url, "unix:///tmp/alknet-fork-%d", getpid());
    const char *urls[] = {"quic://127.0.0.1:0", "tls://127.0.0.1:0", "wss://127.0.0.1:0", unix_url};
    int hosts = count_sockets(), own[2];
    pair_open(&p, NULL, NULL);
    for (size_t i = 0; i < sizeof urls / sizeof *urls; i++) {
        MUST(alknet_listen(p.server, urls[i], NULL, &p.listener, NULL, NULL));
        p.peer = pair_dial(&p);
        expect_output(p.peer, "t/echo", "1", "1");
        expect_sockets_in_a_child(hosts);
        expect_output(p.peer, "t/echo", "2", "2");
    }
    pair_close(&p);

    /* These take numbers that the library had. */
    CHECK(!socketpair(AF_UNIX, SOCK_STREAM, 0, own));
    expect_sockets_in_a_child(hosts + 2);
    CHECK(!close(own[0]) && !close(own[1]));
}

static void a_grandchild_keeps_what_the_child_opened(void) {
    int hosts = count_sockets();
    pair_start(&p);
    pid_t child = fork();
    if (child == 0) {
        for (int i = 0; i < 20; i++) {
            CHECK(socket(AF_UNIX, SOCK_STREAM, 0) >= 0);
        }
        expect_sockets_in_a_child(hosts + 20);
        _exit(0);
    }
    expect_success(child);
    pair_close(&p);
}

static void a_port_is_free_as_soon_as_the_parent_closes_it(void) {
    alknet_bytes url;
    int alive[2];
    pair_open(&p, NULL, NULL);
    MUST(alknet_listen(p.server, "tls://127.0.0.1:0", NULL, &p.listener, &url, NULL));
    char *address = strndup(url.data, strcspn(url.data, "#"));
    CHECK(!pipe(alive));
    pid_t child = fork();
    if (child == 0) {
        close(alive[1]);
        _exit(read(alive[0], &(char){0}, 1) != 0);
    }
    MUST(alknet_close(p.listener));
    MUST(alknet_listen(p.server, address, NULL, NULL, NULL, NULL));
    CHECK(!close(alive[0]) && !close(alive[1]));
    expect_success(child);
    free(address);
    alknet_bytes_free(&url);
    pair_close(&p);
}

static atomic_bool stopping;

static void *dial_until_stopped(void *unused) {
    while (!stopping) {
        MUST(alknet_close(pair_dial(&p)));
    }
    return unused;
}

static void no_socket_slips_through_while_others_come_and_go(void) {
    int hosts = count_sockets();
    pthread_t dialer;
    pair_open(&p, NULL, NULL);
    MUST(alknet_listen(p.server, "ws://127.0.0.1:0", NULL, &p.listener, NULL, NULL));
    CHECK(!pthread_create(&dialer, NULL, dial_until_stopped, NULL));
    for (int i = 0; i < 100; i++) {
        expect_sockets_in_a_child(hosts);
    }
    stopping = true;
    pthread_join(dialer, NULL);
    pair_close(&p);
}

int main(void) {
    RUN(a_child_has_only_the_hosts_sockets);
    RUN(a_grandchild_keeps_what_the_child_opened);
    RUN(a_port_is_free_as_soon_as_the_parent_closes_it);
    RUN(no_socket_slips_through_while_others_come_and_go);
    return 0;
}
