#include "check.h"
#include "querycast.h"

static const int8_t values[] = {1, -2, 3, 127, -128};
static const int8_t key[] = {4, 5, -6, 2, 1};
#define DOT (4 - 10 - 18 + 254 - 128)
#define DISTANCE (3 * 3 + 7 * 7 + 9 * 9 + 125 * 125 + 129 * 129)

/* Two replicas in 10 slots, from every device that scores `threshold` or more. */
static void make_query(qc_query *query, uint8_t kind, int32_t threshold)
{
    query->values = values;
    query->dim = sizeof values;
    query->kind = kind;
    query->threshold = threshold;
    query->access = QC_ONE;
    query->frame.number = 7;
    query->frame.slots = 10;
    query->frame.terms = 1;
    query->frame.degree[0] = 2;
    query->frame.cumulative[0] = QC_ONE;
}

static const char *scores_are_dot_products_or_distances(void)
{
    qc_query query;
    make_query(&query, QC_SCORE_DOT, 0);
    CHECK(qc_score(&query, key) == DOT);
    query.kind = QC_SCORE_DISTANCE;
    CHECK(qc_score(&query, key) == -DISTANCE);
    CHECK(qc_score(&query, values) == 0);
    return NULL;
}

static const char *extreme_scores_are_exact_at_any_length_and_alignment(void)
{
    int8_t lowest[QC_MAX_DIM + 3], highest[QC_MAX_DIM + 3];
    qc_query query;
    int dim;
    for (dim = 0; dim < QC_MAX_DIM + 3; dim++) {
        lowest[dim] = -128;
        highest[dim] = 127;
    }
    for (dim = 1; dim <= QC_MAX_DIM; dim++) {
        make_query(&query, QC_SCORE_DOT, 0);
        query.values = lowest + (dim >> 2 & 3);
        query.dim = (uint8_t)dim;
        CHECK(qc_score(&query, lowest + (dim & 3)) == dim * 128 * 128);
        CHECK(qc_score(&query, highest + (dim & 3)) == dim * -128 * 127);
        query.kind = QC_SCORE_DISTANCE;
        CHECK(qc_score(&query, highest + (dim & 3)) == dim * -255 * 255);
    }
    return NULL;
}

static const char *a_score_at_the_threshold_matches(void)
{
    qc_query query;
    qc_reply reply;
    make_query(&query, QC_SCORE_DOT, DOT);
    CHECK(qc_answer(&query, key, 3, &reply) == 2);
    CHECK(reply.score == DOT && reply.seed == qc_seed(3, 7));
    query.threshold = DOT + 1;
    reply.score = 0;
    CHECK(qc_answer(&query, key, 3, &reply) == 0);
    CHECK(reply.score == DOT);
    return NULL;
}

static int senders_of_4000(uint16_t access)
{
    qc_query query;
    qc_reply reply;
    uint32_t device;
    int senders = 0;
    make_query(&query, QC_SCORE_DOT, INT32_MIN);
    query.access = access;
    for (device = 0; device < 4000; device++) {
        senders += qc_answer(&query, key, device, &reply) > 0;
    }
    return senders;
}

static const char *the_access_probability_thins_the_senders(void)
{
    int quarter = senders_of_4000(QC_ONE / 4); /* 1000, give or take 27 */
    CHECK(quarter > 890 && quarter < 1110);
    CHECK(senders_of_4000(0) == 0);
    CHECK(senders_of_4000(QC_ONE) == 4000);
    return NULL;
}

static const char *the_server_finds_the_slots_from_the_seed(void)
{
    uint16_t slots[QC_MAX_REPLICAS];
    qc_query query;
    qc_reply reply;
    make_query(&query, QC_SCORE_DISTANCE, -DISTANCE);
    CHECK(qc_answer(&query, key, 0xFFFFFFFFu, &reply) == 2);
    CHECK(qc_schedule(&query.frame, reply.seed, slots) == 2);
    CHECK(slots[0] == reply.slots[0] && slots[1] == reply.slots[1]);
    return NULL;
}

int run_match_tests(void)
{
    int failures = RUN(scores_are_dot_products_or_distances);
    failures += RUN(extreme_scores_are_exact_at_any_length_and_alignment);
    failures += RUN(a_score_at_the_threshold_matches);
    failures += RUN(the_access_probability_thins_the_senders);
    failures += RUN(the_server_finds_the_slots_from_the_seed);
    return failures;
}
