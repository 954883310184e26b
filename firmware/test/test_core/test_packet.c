#include "check.h"
#include "querycast.h"

#define MODEL 0x82BE44D1u
#define DIM 4

static const uint8_t good[] = {
    1,                      /* version */
    0xD1, 0x44, 0xBE, 0x82, /* model */
    0x04, 0x03, 0x02, 0x01, /* frame */
    0x21,                   /* two terms; distance */
    0x18, 0xFC, 0xFF, 0xFF, /* threshold -1000 */
    0x00, 0x80,             /* access */
    10,   0,                /* slots */
    2,    0x00, 0xC0,       /* 0.75 x^2 */
    4,    0xFF, 0xFF,       /* + 0.25 x^4 */
    1,    0xFE, 3,    0x80, /* values */
};

/* Parses `size` bytes of the good packet, with one byte changed. */
static int parse_with(size_t at, uint8_t byte, size_t size)
{
    uint8_t packet[sizeof good + 1];
    qc_query query;
    size_t i;
    for (i = 0; i < sizeof good; i++) {
        packet[i] = good[i];
    }
    packet[at] = byte;
    return qc_parse_query(packet, size, MODEL, DIM, &query);
}

static const char *a_query_gives_up_its_fields(void)
{
    qc_query query;
    CHECK(qc_parse_query(good, sizeof good, MODEL, DIM, &query) == 0);
    CHECK(query.kind == QC_SCORE_DISTANCE && query.threshold == -1000 && query.access == 0x8000);
    CHECK(query.dim == DIM && query.values[1] == -2 && query.values[3] == -128);
    CHECK(query.frame.number == 0x01020304u && query.frame.slots == 10 && query.frame.terms == 2);
    CHECK(query.frame.degree[0] == 2 && query.frame.cumulative[0] == 0xC000);
    CHECK(query.frame.degree[1] == 4 && query.frame.cumulative[1] == QC_ONE);
    return NULL;
}

static const char *a_query_of_any_other_length_is_malformed(void)
{
    size_t size;
    for (size = 0; size <= sizeof good + 1; size++) {
        CHECK(parse_with(sizeof good, 0, size) == (size == sizeof good ? 0 : QC_ERR_FORMAT));
    }
    return NULL;
}

static const char *another_version_or_model_is_refused(void)
{
    CHECK(parse_with(0, 2, sizeof good) == QC_ERR_VERSION);
    CHECK(parse_with(0, 2, 1) == QC_ERR_VERSION);
    CHECK(parse_with(4, 0x83, sizeof good) == QC_ERR_MODEL);
    return NULL;
}

static const char *values_out_of_range_are_refused(void)
{
    CHECK(parse_with(9, 0x22, sizeof good) == QC_ERR_RANGE);     /* kind */
    CHECK(parse_with(9, 0x91, sizeof good) == QC_ERR_RANGE);     /* nine terms */
    CHECK(parse_with(9, 0x01, sizeof good - 6) == QC_ERR_RANGE); /* no term */
    CHECK(parse_with(16, 3, sizeof good) == QC_ERR_RANGE);       /* 4 replicas in 3 slots */
    CHECK(parse_with(16, 4, sizeof good) == 0);
    CHECK(parse_with(18, 0, sizeof good) == QC_ERR_RANGE);    /* degree 0 */
    CHECK(parse_with(18, 4, sizeof good) == QC_ERR_RANGE);    /* a degree twice */
    CHECK(parse_with(22, 0xFE, sizeof good) == QC_ERR_RANGE); /* sums to less than 1 */
    return NULL;
}

static const char *an_uplink_packet_has_its_fields_in_order(void)
{
    static const int8_t feature[] = {-1, 2};
    static const uint8_t expected[] = {1, 2, 3, 4, 5, 0, 0, 0, 0xEF, 0xBE, 0xAD, 0xDE, 0xFF, 2};
    uint8_t packet[sizeof expected];
    size_t i;
    CHECK(qc_write_uplink(packet, sizeof packet, 0x04030201u, 5, 0xDEADBEEFu, feature, 2) == 14);
    for (i = 0; i < sizeof expected; i++) {
        CHECK(packet[i] == expected[i]);
        CHECK(qc_write_uplink(packet, i, 0, 0, 0, feature, 2) == QC_ERR_SPACE);
    }
    return NULL;
}

int run_packet_tests(void)
{
    int failures = RUN(a_query_gives_up_its_fields);
    failures += RUN(a_query_of_any_other_length_is_malformed);
    failures += RUN(another_version_or_model_is_refused);
    failures += RUN(values_out_of_range_are_refused);
    failures += RUN(an_uplink_packet_has_its_fields_in_order);
    return failures;
}
