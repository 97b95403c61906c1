/* Living in the host's process: fork, signals, the environment and exit. */
#include "support.h"

#include <fcntl.h>
#include <signal.h>
#include <sys/wait.h>
#include <unistd.h>

static pair p;
static outcome o;

static void fork_is_refused_at_once(void) {
    pair_start(&p);
    pid_t child = fork();
    if (child == 0) {
        alknet_handle node;
        FAILS(alknet_open(NULL, NULL, &node, &error), FORKED, "spawn");
        EXPECT(alknet_call(p.peer, "t/echo", NOTHING, NULL, NULL, NULL), FORKED);
        EXPECT(alknet_close(p.client), FORKED);
        _exit(0);
    }
    int status;
    CHECK(waitpid(child, &status, 0) == child && status == 0);
    expect_output(p.peer, "t/echo", "1", "1");
    pair_close(&p);
}

static sem_t signalled;

static void on_signal(int number) {
    (void)number;
    sem_post(&signalled);
}

static void *wait_in_the_library(void *queue) {
    alknet_batch batch;
    expect_output(p.peer, "t/hold", NULL, "1");
    sem_post(&p.holding);
    EXPECT(alknet_queue_drain(*(alknet_handle *)queue, PATIENCE_MS, &batch), INVALID_HANDLE);
    return NULL;
}

static void interrupt(pthread_t thread) {
    for (int i = 0; i < 50; i++) {
        CHECK(!pthread_kill(thread, SIGUSR1));
        AWAIT(&signalled);
    }
}

static void signals_reach_the_host_and_end_no_wait(void) {
    sem_init(&signalled, 0, 0);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = on_signal, .sa_flags = SA_ONSTACK}, NULL);
    pthread_t thread;
    alknet_handle queue;
    MUST(alknet_queue_open(&queue, NULL, NULL));
    pair_start(&p);
    CHECK(!pthread_create(&thread, NULL, wait_in_the_library, &queue));
    alknet_handle request = pair_next_held(&p);
    interrupt(thread);
    MUST(alknet_respond(request, alknet_text("1"), NULL));
    AWAIT(&p.holding);
    interrupt(thread);
    MUST(alknet_close(queue));
    pthread_join(thread, NULL);
    pair_close(&p);
}

static void no_descriptor_reaches_a_child(void) {
    enum { MOST = 256 };
    bool inherited[MOST];
    for (int fd = 0; fd < MOST; fd++) {
        inherited[fd] = fcntl(fd, F_GETFD) == 0;
    }
    alknet_handle queue;
    MUST(alknet_queue_open(&queue, NULL, NULL));
    pair_start(&p);
    for (int fd = 0; fd < MOST; fd++) {
        CHECK(inherited[fd] || fcntl(fd, F_GETFD) != 0);
    }
    pair_close(&p);
    MUST(alknet_close(queue));
}

static atomic_int preemptions;

static void on_preemption(int number) {
    (void)number;
    preemptions++;
}

/* Go's own could reach a thread that has just returned to the host, and end its wait with EINTR. */
static void the_library_sends_no_signal(void) {
    sigaction(SIGURG, &(struct sigaction){.sa_handler = on_preemption, .sa_flags = SA_ONSTACK},
              NULL);
    static char input[1 << 20];
    memset(input, '1', sizeof input - 1);
    pair_start(&p);
    for (int i = 0; i < 30; i++) {
        MUST(alknet_call(p.peer, "t/echo", alknet_text(input), NULL, NULL, NULL));
    }
    pair_close(&p);
    CHECK(preemptions == 0);
}

static void the_environment_is_read_again_for_each_dial(void) {
    char path[64], config[96];
    snprintf(path, sizeof path, "/tmp/alknet-ca-%d.pem", getpid());
    snprintf(config, sizeof config, "{\"identity_file\":\"%s\"}", path);
    alknet_bytes url;
    pair_open(&p, config, NULL);
    MUST(alknet_listen(p.server, "tls://127.0.0.1:0", NULL, NULL, &url, NULL));
    char *unpinned = strndup(url.data, strcspn(url.data, "#"));

    CHECK(alknet_connect(p.client, unpinned, NULL, &p.peer, NULL) != ALKNET_OK);
    setenv("SSL_CERT_FILE", path, true);
    MUST(alknet_connect(p.client, unpinned, NULL, &p.peer, NULL));
    unsetenv("SSL_CERT_FILE");
    CHECK(alknet_connect(p.client, unpinned, NULL, &p.peer, NULL) != ALKNET_OK);

    CHECK(!unlink(path));
    free(unpinned);
    alknet_bytes_free(&url);
    pair_close(&p);
}

int main(void) {
    RUN(no_descriptor_reaches_a_child);
    RUN(the_library_sends_no_signal);
    RUN(fork_is_refused_at_once);
    RUN(signals_reach_the_host_and_end_no_wait);
    RUN(the_environment_is_read_again_for_each_dial);

    /* Exiting with a stream open must give status 0 and no output. */
    pair_start(&p);
    MUST(alknet_subscribe(p.peer, "t/hold-stream", NOTHING, NULL, outcome_init(&o), NULL, NULL));
    MUST(alknet_emit(pair_next_held(&p), alknet_text("0"), NULL));
    return 0;
}
