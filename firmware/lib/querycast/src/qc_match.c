/* Scoring a key, and deciding whether to answer. */
#include "qc_draw.h"
#include "querycast.h"

int32_t qc_score(const qc_query *query, const int8_t *key)
{
    const int8_t *values = query->values;
    int32_t sum = 0;
    int i;
    if (query->kind == QC_SCORE_DOT) {
        for (i = 0; i < query->dim; i++) {
            sum += key[i] * values[i];
        }
        return sum;
    }
    for (i = 0; i < query->dim; i++) {
        int16_t difference = (int16_t)(key[i] - values[i]);
        sum += difference * difference;
    }
    return -sum;
}

int qc_answer(const qc_query *query, const int8_t *key, uint32_t device_id, qc_reply *reply)
{
    reply->score = qc_score(query, key);
    if (reply->score < query->threshold) {
        return 0;
    }
    reply->seed = qc_seed(device_id, query->frame.number);
    if (qc_below(reply->seed, QC_ONE) >= query->access) {
        return 0;
    }
    return qc_schedule(&query->frame, reply->seed, reply->slots);
}
