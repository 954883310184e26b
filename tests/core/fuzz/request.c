/* The whole node: any requests are safe, and each gets exactly one sound reply. */
#include <assert.h>
#include <string.h>

#include "fuzz.h"
#include "qc_port.h"
#include "qc_wire.h"

#define LONGEST 511

static const uint8_t *pending;
static size_t pending_size;
static int replies, last_tag;

static size_t fuzz_read(void *context, uint8_t *bytes, size_t capacity)
{
    size_t count = pending_size < capacity ? pending_size : capacity;
    (void)context;
    memcpy(bytes, pending, count);
    pending += count;
    pending_size -= count;
    return count;
}

static void fuzz_write(void *context, const uint8_t *bytes, size_t size)
{
    static uint8_t message[2048];
    qc_wire_reader reader;
    int result = 0;
    (void)context;
    qc_wire_start(&reader, message, sizeof message);
    while (size-- > 0) {
        result = qc_wire_read(&reader, *bytes++);
    }
    assert(result >= 2 && message[1] >= 0x80);
    last_tag = message[0];
    replies++;
}

static void deliver(const uint8_t *bytes, size_t size)
{
    pending = bytes;
    pending_size = size;
    replies = 0;
    qc_node_poll();
}

/* The input is a run of messages, each after a 9-bit length. Framing them here gets the fuzzer past
 * the CRC. Last, the input goes in as it is. */
void fuzz_requests(const uint8_t *data, size_t size)
{
    static const qc_port port = {NULL, fuzz_read, fuzz_write, NULL, NULL, "fuzz", 64};
    static uint8_t frame[QC_WIRE_BYTES(LONGEST)];
    size_t at, length;
    qc_node_start(&port);
    for (at = 2; at < size; at += length + 2) {
        length = (data[at - 2] | (size_t)data[at - 1] << 8) & LONGEST;
        length = length < size - at ? length : size - at;
        deliver(frame, qc_wire_write(frame, data + at, length));
        assert(replies == 1 || (replies == 0 && data[at + 1] >= 0x80));
        assert(replies == 0 || length == 0 || last_tag == data[at]);
    }
    deliver(data, size);
}
