#define HALF (WINDOW / 2)
#define QUARTER (WINDOW / 4)
#define SILENCE INT16_MIN

typedef struct {
    int32_t real, imaginary;
} qc_complex;

/* cos(2 pi turn / WINDOW) in units of 2^-15, for a turn of -HALF..HALF. */
static int32_t cosine(int turn) {
    turn = turn < 0 ? -turn : turn;
    return turn <= QUARTER ? cosines[turn] : -(int32_t)cosines[HALF - turn];
}

/* value * factor / 2^15, rounded, in two halves as a Cortex-M0 has no 64-bit product. */
static int32_t scale(int32_t value, int32_t factor) {
    return (value >> 15) * factor + (((value & 0x7FFF) * factor + 0x4000) >> 15);
}

/* z * (cos - i sin) */
static qc_complex rotate(qc_complex z, int32_t cos15, int32_t sin15) {
    qc_complex turned;
    turned.real = scale(z.real, cos15) + scale(z.imaginary, sin15);
    turned.imaginary = scale(z.imaginary, cos15) - scale(z.real, sin15);
    return turned;
}

/* One sample under a Hann window, shifted so that a whole frame sums to at most 2^29. */
static int32_t windowed(const uint8_t *reading, size_t start, int index) {
    size_t at = start + (size_t)index;
    if (at >= SAMPLES) {
        return 0;
    }
    int32_t sample = ((reading[2 * at] | reading[2 * at + 1] << 8) ^ 0x8000) - 0x8000;
    return (sample * ((32768 + cosine(index - HALF)) >> 1) + HALF) >> WINDOW_BITS;
}

/* Packs even and odd samples as real and imaginary parts, in bit-reversed order. */
static void load_frame(const uint8_t *reading, size_t start, qc_complex *points) {
    for (int i = 0, reversed = 0; i < HALF; i++) {
        points[reversed].real = windowed(reading, start, 2 * i);
        points[reversed].imaginary = windowed(reading, start, 2 * i + 1);
        int bit = QUARTER;
        for (; reversed & bit; bit >>= 1) {
            reversed ^= bit;
        }
        reversed |= bit;
    }
}

/* A radix-2 FFT of HALF points, in place. */
static void transform(qc_complex *points) {
    for (int span = 1, stride = HALF; span < HALF; span *= 2, stride >>= 1) {
        for (int first = 0; first < span; first++) {
            int32_t cos15 = cosine(first * stride), sin15 = cosine(first * stride - QUARTER);
            for (int i = first; i < HALF; i += 2 * span) {
                qc_complex *even = &points[i], *odd = even + span;
                qc_complex turned = rotate(*odd, cos15, sin15);
                odd->real = even->real - turned.real;
                odd->imaginary = even->imaginary - turned.imaginary;
                even->real += turned.real;
                even->imaginary += turned.imaginary;
            }
        }
    }
}

/* Turns that FFT into twice the real frame's spectrum, in bins 1..HALF-1. */
static void unpack(qc_complex *points) {
    for (int bin = 1; bin <= QUARTER; bin++) {
        qc_complex *low = &points[bin], *high = &points[HALF - bin];
        qc_complex even = {low->real + high->real, low->imaginary - high->imaginary};
        qc_complex odd = {low->imaginary + high->imaginary, high->real - low->real};
        odd = rotate(odd, cosine(bin), cosine(bin - QUARTER));
        high->real = even.real - odd.real;
        high->imaginary = odd.imaginary - even.imaginary;
        low->real = even.real + odd.real;
        low->imaginary = even.imaginary + odd.imaginary;
    }
}

/* log2(value) in units of 2^-8, for a value above 0. Each squaring yields one more bit. */
static int32_t logarithm(uint32_t value) {
    int32_t result = 31;
    for (; !(value >> 31); value <<= 1) {
        result--;
    }
    value >>= 16;
    for (int bit = 0; bit < 8; bit++) {
        value = value * value >> 15;
        uint32_t carry = value >> 16;
        value >>= carry;
        result = 2 * result + (int32_t)carry;
    }
    return result;
}

static uint32_t magnitude(int32_t value) {
    return (uint32_t)(value < 0 ? -value : value);
}

/* A band's power in steps of 2^(1/OCTAVE_STEPS). The sum is kept as power * 4^shift. */
static int16_t band_level(const qc_complex *bins, const uint16_t *weights, int count) {
    uint32_t power = 0;
    int shift = 0;
    for (int i = 0; i < count; i++) {
        uint32_t real = magnitude(scale(bins[i].real, weights[i])) >> shift;
        uint32_t imaginary = magnitude(scale(bins[i].imaginary, weights[i])) >> shift;
        for (; (real | imaginary) >> 15 || power >> 31; shift++) {
            real >>= 1;
            imaginary >>= 1;
            power >>= 2;
        }
        power += real * real + imaginary * imaginary;
    }
    if (power == 0) {
        return SILENCE;
    }
    return (int16_t)((((logarithm(power) + 512 * shift) * OCTAVE_STEPS + 128) >> 8) - FULL_SCALE);
}

void qc_frontend_run(const uint8_t *reading, int8_t *input, void *scratch) {
    qc_complex *points = (qc_complex *)scratch;
    int16_t *levels = (int16_t *)(points + HALF);
    int32_t top = LEAST_TOP;
    for (size_t frame = 0; frame < FRAMES; frame++) {
        load_frame(reading, frame * HOP, points);
        transform(points);
        unpack(points);
        const uint16_t *weights = root_weights;
        for (size_t band = 0; band < BANDS; weights += bin_counts[band++]) {
            int16_t level = band_level(points + first_bins[band], weights, bin_counts[band]);
            levels[frame * BANDS + band] = level;
            top = level > top ? level : top;
        }
    }
    for (size_t i = 0; i < QC_FRONTEND_OUTPUT_BYTES; i++) {
        int32_t below = top - levels[i];
        input[i] = (int8_t)(below > 255 ? -128 : 127 - below);
    }
}
