/* The node application, in which one board plays many devices for a host: its frames in and out.
 * docs/protocol.md gives the bytes. */
#include "qc_port.h"
#include "qc_requests.h"
#include "qc_wire.h"

#define HEAD_BYTES 2 /* of a message: its tag and its kind */
#define REPLY 0x80   /* added to the kind of the request */

enum reply { FRESH = 0xFD, REFUSED = 0xFE, AGAIN = 0xFF };

static struct {
    const qc_port *port;
    qc_wire_reader reader;
    uint8_t greeted; /* 0 after a reset, which is how the host learns that the cache is gone */
    uint8_t request[HEAD_BYTES + QC_NODE_BODY_BYTES + QC_CRC_BYTES];
    uint8_t frame[QC_WIRE_BYTES(HEAD_BYTES + REPLY_BYTES)];
} node;

/* Replies to the frame that has just ended. `size` is what qc_wire_read made of it. */
static void respond(int size)
{
    uint8_t *message = node.frame + QC_WIRE_HEADROOM(HEAD_BYTES + REPLY_BYTES);
    const uint8_t kind = node.request[1];
    int written = 0;
    message[0] = node.request[0];
    if (size < HEAD_BYTES) {
        message[1] = AGAIN;
    } else if (kind & REPLY) {
        return; /* an echo of our own reply: answering it would never end */
    } else if (!node.greeted && kind != HELLO) {
        message[1] = FRESH;
    } else {
        node.greeted = 1;
        written = qc_handle(node.port, kind, node.request + HEAD_BYTES, (size_t)size - HEAD_BYTES,
                            message + HEAD_BYTES);
        message[1] = (uint8_t)(written < 0 ? REFUSED : kind | REPLY);
        if (written < 0) {
            message[HEAD_BYTES] = (uint8_t)written;
            written = 1;
        }
    }
    node.port->write(node.port->context, node.frame,
                     qc_wire_write(node.frame, message, HEAD_BYTES + (size_t)written));
}

void qc_node_start(const qc_port *port)
{
    node.port = port;
    node.greeted = 0;
    qc_wire_start(&node.reader, node.request, sizeof node.request);
}

void qc_node_poll(void)
{
    uint8_t bytes[64];
    size_t count, i;
    while ((count = node.port->read(node.port->context, bytes, sizeof bytes)) > 0) {
        for (i = 0; i < count; i++) {
            int size = qc_wire_read(&node.reader, bytes[i]);
            if (size != 0) {
                respond(size);
            }
        }
    }
}
