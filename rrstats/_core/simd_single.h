/* The primitives in single precision, as part of simd_template.h. */

#define singles NAME(singles)
typedef float singles __attribute__((vector_size(8 * LANES), may_alias));

INLINE vec NAME(widen)(singles v) {
    typedef float half __attribute__((vector_size(4 * LANES)));
    const union { singles whole; half part[2]; } split = {v};
    const half sum = split.part[0] + split.part[1];
    vec wide;
    UNROLL for (int i = 0; i < LANES; i++) wide[i] = sum[i];
    return wide;
}

#define KIND(f) NAME(single_##f)
#define REAL float
#define VEC singles
#define WIDEN NAME(widen)
#include "simd_products.h"

/* As the other exp, with the series to t^6, and only for arguments within 87 of zero. */
static TARGET void NAME(single_exp)(double *out, const double *line, double shift, ptrdiff_t n) {
    typedef uint32_t words __attribute__((vector_size(8 * LANES)));
    static const float inverse_factorial[] = {1, 1, 1.f / 2, 1.f / 6, 1.f / 24, 1.f / 120};
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES) {
        singles t[ABREAST], power[ABREAST], sum[ABREAST];
        EACH(h) {
            const singles x = *(singles *)(line + r + h * LANES) - (float)shift;
            const singles rounded = x * 1.442695f + (0x1.8p23f + 127);
            t[h] = x - (rounded - (0x1.8p23f + 127)) * 0.6931472f;
            power[h] = (singles)((words)rounded << 23);
            sum[h] = 1.f / 720 - (singles){0};
        }
        UNROLL for (int i = 5; i >= 0; i--) EACH(h) sum[h] = sum[h] * t[h] + inverse_factorial[i];
        EACH(h) *(singles *)(out + r + h * LANES) = sum[h] * power[h];
    }
}

static const rr_simd NAME(single_table) = {
    .name = QUOTE(PATH),       .strip = TILE_ROWS,                .combine = NAME(single_combine),
    .dots = NAME(single_dots), .multiply = NAME(single_multiply), .exp = NAME(single_exp)};

#undef singles
