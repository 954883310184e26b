/* What a platform gives the node application, and how it starts it. */
#ifndef QC_PORT_H
#define QC_PORT_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct qc_port {
    void *context; /* passed to each callback */

    /* Copies up to `capacity` received bytes without waiting. Returns their number. */
    size_t (*read)(void *context, uint8_t *bytes, size_t capacity);

    /* Sends all the bytes, which are in RAM, before it returns. */
    void (*write)(void *context, const uint8_t *bytes, size_t size);

    /* A free-running count of CPU cycles that wraps at 2^32, or NULL if the chip has none. */
    uint32_t (*cycles)(void *context);

    /* Called between the layers of an encoder, to feed a watchdog. May be NULL. */
    void (*breathe)(void *context);

    const char *board; /* the board's name, for the handshake: ASCII, at most 40 bytes */
    uint16_t rx_bytes; /* how many received bytes the port holds while the node computes */
} qc_port;

/* Starts the node. `port` must outlive it. The build defines QC_NODE_CACHE_BYTES, the RAM that the
 * node may spend on the keys and features of samples that it has seen. */
void qc_node_start(const qc_port *port);

/* Reads what has arrived, and answers each request that is complete. Call it in a loop. */
void qc_node_poll(void);

#ifdef __cplusplus
}
#endif

#endif
