/* Any query that parses is safe to answer, and gives slots within its frame. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>

#include "fuzz.h"
#include "qc_model.h"
#include "querycast.h"

/* The first byte is the length of the key, and the rest is the packet. */
void fuzz_packet(const uint8_t *data, size_t size)
{
    qc_query query;
    qc_reply reply;
    int8_t *key;
    int replicas, i;
    if (size == 0 || qc_parse_query(data + 1, size - 1, QC_MODEL_ID, data[0], &query) != 0) {
        return;
    }
    key = memcpy(malloc(query.dim + !query.dim), data, query.dim);
    replicas = qc_answer(&query, key, (uint32_t)size, &reply);
    assert(replicas >= 0 && replicas <= QC_MAX_REPLICAS);
    assert(replicas == 0 || reply.score >= query.threshold);
    for (i = 0; i < replicas; i++) {
        assert(reply.slots[i] < (i + 1 < replicas ? reply.slots[i + 1] : query.frame.slots));
    }
    free(key);
}
