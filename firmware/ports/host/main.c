/* The node as a POSIX program: requests on standard input, replies on standard output. */
#define _POSIX_C_SOURCE 200809L

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <unistd.h>

#include "qc_port.h"

static int has_input(int timeout_ms)
{
    struct pollfd input = {STDIN_FILENO, POLLIN, 0};
    return poll(&input, 1, timeout_ms) > 0;
}

static size_t host_read(void *context, uint8_t *bytes, size_t capacity)
{
    ssize_t count;
    (void)context;
    if (!has_input(0)) {
        return 0;
    }
    count = read(STDIN_FILENO, bytes, capacity);
    if (count == 0 || (count < 0 && errno != EINTR && errno != EAGAIN)) {
        exit(EXIT_SUCCESS); /* the other end has hung up */
    }
    return count < 0 ? 0 : (size_t)count;
}

static void host_write(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    while (size > 0) {
        ssize_t count = write(STDOUT_FILENO, bytes, size);
        if (count >= 0) {
            bytes += count;
            size -= (size_t)count;
        } else if (errno != EINTR && errno != EAGAIN) {
            exit(EXIT_FAILURE);
        }
    }
}

int main(void)
{
    static const qc_port port = {NULL, host_read, host_write, NULL, NULL, "host", 4096};
    qc_node_start(&port);
    for (;;) {
        has_input(-1);
        qc_node_poll();
    }
}
