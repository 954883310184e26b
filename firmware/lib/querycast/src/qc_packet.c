/* The two radio packets. Numbers are little-endian. */
#include "qc_bytes.h"
#include "qc_tuning.h"
#include "querycast.h"

int qc_parse_query(const uint8_t *packet, size_t size, uint32_t model_id, size_t dim,
                   qc_query *query)
{
    qc_frame *frame = &query->frame;
    const uint8_t *term;
    uint32_t degree = 0, cumulative = 0, i;
    if (size > 0 && packet[0] != QC_PROTOCOL_VERSION) {
        return QC_ERR_VERSION;
    }
    if (size < QC_QUERY_HEADER_BYTES) {
        return QC_ERR_FORMAT;
    }
    if (qc_get32(packet + 1) != model_id) {
        return QC_ERR_MODEL;
    }
    frame->number = qc_get32(packet + 5);
    query->kind = packet[9] & 0x0F;
    frame->terms = packet[9] >> 4;
    query->threshold = (int32_t)qc_get32(packet + 10);
    query->access = (uint16_t)qc_get16(packet + 14);
    frame->slots = (uint16_t)qc_get16(packet + 16);
    if (dim > QC_MAX_DIM || query->kind > QC_SCORE_DISTANCE || frame->terms > QC_MAX_TERMS) {
        return QC_ERR_RANGE;
    }
    if (size != QC_QUERY_HEADER_BYTES + 3u * frame->terms + dim) {
        return QC_ERR_FORMAT;
    }
    term = packet + QC_QUERY_HEADER_BYTES;
    QC_ROLLED for (i = 0; i < frame->terms; i++, term += 3) {
        if (term[0] <= degree || qc_get16(term + 1) < cumulative) {
            return QC_ERR_RANGE;
        }
        degree = frame->degree[i] = term[0];
        cumulative = frame->cumulative[i] = (uint16_t)qc_get16(term + 1);
    }
    if (cumulative != QC_ONE || degree > QC_MAX_REPLICAS || degree > frame->slots) {
        return QC_ERR_RANGE;
    }
    query->values = (const int8_t *)term;
    query->dim = (uint8_t)dim;
    return 0;
}

int qc_write_uplink(uint8_t *packet, size_t capacity, uint32_t device_id, uint32_t frame_number,
                    uint32_t seed, const int8_t *feature, size_t feature_bytes)
{
    size_t i;
    if (capacity < QC_UPLINK_HEADER_BYTES || capacity - QC_UPLINK_HEADER_BYTES < feature_bytes) {
        return QC_ERR_SPACE;
    }
    qc_put32(packet, device_id);
    qc_put32(packet + 4, frame_number);
    qc_put32(packet + 8, seed);
    QC_ROLLED for (i = 0; i < feature_bytes; i++) {
        packet[QC_UPLINK_HEADER_BYTES + i] = (uint8_t)feature[i];
    }
    return (int)(QC_UPLINK_HEADER_BYTES + feature_bytes);
}
