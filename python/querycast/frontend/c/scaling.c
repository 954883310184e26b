#define FIXED_LIMIT ((int32_t)1 << 30)
#define SPAN_LIMIT 32767 /* over 127 steps, as a step is at most 256 units */

/* The magnitude of a float32 that is not NaN, times 2^exponent, rounded down and saturated. */
static int32_t fixed_magnitude(uint32_t bits, int exponent) {
    int biased = (int)(bits >> 23 & 0xFF);
    uint32_t mantissa = (bits & 0x7FFFFF) | (biased ? 0x800000 : 0);
    int shift = (biased ? biased : 1) - 150 + exponent;
    if (biased == 0xFF || shift > 6) {
        return FIXED_LIMIT;
    }
    if (shift < -23) {
        return 0;
    }
    return (int32_t)(shift < 0 ? mantissa >> -shift : mantissa << shift);
}

/* round((value - centre) / step) within -127..127. Infinities saturate; NaN gives the centre. */
static int8_t quantize(uint32_t bits, size_t channel) {
    if ((bits & 0x7FFFFFFF) > 0x7F800000) {
        return 0;
    }
    int32_t magnitude = fixed_magnitude(bits, exponents[channel]);
    int32_t offset = (bits >> 31 ? -magnitude : magnitude) - centres[channel];
    int32_t span = offset < 0 ? -offset : offset;
    int32_t steps = ((span > SPAN_LIMIT ? SPAN_LIMIT : span) * gains[channel] + (1 << 21)) >> 22;
    steps = steps > 127 ? 127 : steps;
    return (int8_t)(offset < 0 ? -steps : steps);
}

void qc_frontend_run(const uint8_t *reading, int8_t *input, void *scratch) {
    (void)scratch;
    for (size_t row = 0; row < QC_FRONTEND_OUTPUT_BYTES; row += CHANNELS) {
        for (size_t channel = 0; channel < CHANNELS; channel++, reading += 4) {
            uint32_t bits = reading[0] | (uint32_t)reading[1] << 8 | (uint32_t)reading[2] << 16 |
                            (uint32_t)reading[3] << 24;
            input[row + channel] = quantize(bits, channel);
        }
    }
}
