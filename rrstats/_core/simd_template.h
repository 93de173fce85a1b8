/* The primitives of simd.h for one instruction set. The includer defines PATH, TARGET, LANES,
 * the tile sizes, and LANE_SUM or ADD_LANE_SUMS. There is no include guard, on purpose. */

#define PASTE_(a, b) a##_##b
#define PASTE(a, b) PASTE_(a, b)
#define QUOTE_(a) #a
#define QUOTE(a) QUOTE_(a)
#define NAME(f) PASTE(f, PATH)
#define vec NAME(vec)
#define bits NAME(bits)
#define AT(line, r) (*(vec *)((line) + (r)))
#define SPLAT(x) ((x) - (vec){0})

#if LANES > 1
typedef double vec __attribute__((vector_size(8 * LANES), may_alias));
typedef uint64_t bits __attribute__((vector_size(8 * LANES), may_alias));
#define INLINE static inline __attribute__((always_inline)) TARGET
#define UNROLL _Pragma("GCC unroll 16")
#define TO_BITS(v) ((bits)(v))
#define TO_VEC(b) ((vec)(b))
#define SELECT(test, yes, no) TO_VEC(((bits)(test) & TO_BITS(yes)) | (~(bits)(test) & TO_BITS(no)))
#else
typedef double vec;
typedef uint64_t bits;
#define INLINE static inline
#define UNROLL
#define TO_BITS(v) (((union { vec from; bits to; }){v}).to)
#define TO_VEC(b) (((union { bits from; vec to; }){b}).to)
#define SELECT(test, yes, no) ((test) ? (yes) : (no))
#endif

/* Each gives b if either is NaN. */
#ifndef LARGER
#define LARGER(a, b) SELECT((a) > (b), a, b)
#define SMALLER(a, b) SELECT((a) < (b), a, b)
#endif

#define ABREAST (LANES > 4 ? 2 : 4)
#define EACH(h) UNROLL for (int h = 0; h < ABREAST; h++)

/* The tiles take their sizes as constants, so that the sums stay in registers. */
#define WITH_SIZE(value, size, most, call) \
    if (value <= most && size == value) {  \
        const int SIZE = value <= most ? value : 1; \
        call;                              \
    }
#define UP_TO_4(size, most, call) \
    WITH_SIZE(1, size, most, call) WITH_SIZE(2, size, most, call) \
    WITH_SIZE(3, size, most, call) WITH_SIZE(4, size, most, call)
#define UP_TO_12(size, most, call) UP_TO_4(size, most, call) \
    WITH_SIZE(5, size, most, call) WITH_SIZE(6, size, most, call) \
    WITH_SIZE(7, size, most, call) WITH_SIZE(8, size, most, call) \
    WITH_SIZE(9, size, most, call) WITH_SIZE(10, size, most, call) \
    WITH_SIZE(11, size, most, call) WITH_SIZE(12, size, most, call)

/* The last two tiles share what is left, because a thin one would starve the multipliers. */
INLINE ptrdiff_t NAME(next_tile)(ptrdiff_t left, const int most) {
    return left <= most ? left : left < 2 * most ? (left + 1) / 2 : most;
}

#define KIND NAME
#define REAL double
#define VEC vec
#define WIDEN(v) (v)
#include "simd_products.h"

#if LANES > 1
#include "simd_single.h"
#define SINGLE &NAME(single_table)
#else
#define SINGLE NULL
#endif

static TARGET void NAME(subtract)(double *out, const double *a, const double *b, ptrdiff_t pitch,
                                  ptrdiff_t m, ptrdiff_t n) {
    for (; m > 0; m--, out += RR_BLOCK, a += RR_BLOCK, b += pitch)
        for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES)
            EACH(h) AT(out, r + h * LANES) = AT(a, r + h * LANES) - AT(b, r + h * LANES);
}

static TARGET void NAME(multiply_subtract)(double *out, const double *a, const double *b,
                                           const double *c, ptrdiff_t n) {
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES)
        EACH(h) AT(out, r + h * LANES) =
            AT(a, r + h * LANES) * AT(b, r + h * LANES) - AT(c, r + h * LANES);
}

static TARGET void NAME(total)(double *out, const double *panel, ptrdiff_t m, ptrdiff_t n) {
    memcpy(out, panel, n * sizeof(double));
    for (ptrdiff_t i = 1; i < m; i++)
        for (ptrdiff_t r = 0; r < n; r += LANES) AT(out, r) += AT(panel + i * RR_BLOCK, r);
}

static TARGET void NAME(inner)(double *out, const double *a, const double *b, ptrdiff_t pitch,
                               ptrdiff_t m, ptrdiff_t n) {
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES) {
        vec sum[ABREAST];
        EACH(h) sum[h] = SPLAT(0.0);
        for (ptrdiff_t i = 0; i < m; i++)
            EACH(h) sum[h] += AT(a + i * RR_BLOCK, r + h * LANES) * AT(b + i * pitch, r + h * LANES);
        EACH(h) AT(out, r + h * LANES) = sum[h];
    }
}

static TARGET double NAME(peak)(const double *line, ptrdiff_t n) {
    vec best = AT(line, 0);
    double lanes[LANES];
    for (ptrdiff_t r = 0; r < n; r += 2 * LANES)
        best = LARGER(best, LARGER(AT(line, r), AT(line, r + LANES)));
    memcpy(lanes, &best, sizeof best);
    for (int i = 1; i < LANES; i++) lanes[0] = lanes[i] > lanes[0] ? lanes[i] : lanes[0];
    return lanes[0];
}

/* ln 2 in two parts: a whole number of up to 11 bits times the first is exact. */
#define LN2_HIGH 0x1.62e42feep-1
#define LN2_LOW 0x1.a39ef35793c76p-33

/* exp(x) = 2^k exp(t), with |t| <= ln(2) / 2, where Taylor's series to t^13 is exact to rounding.
 * It takes several vectors abreast, because each term of the series waits for the one before. */
INLINE void NAME(exp_abreast)(vec x[ABREAST]) {
    static const double inverse_factorial[] = {
        1.0,        1.0,         1.0 / 2,      1.0 / 6,       1.0 / 24,       1.0 / 120,
        1.0 / 720,  1.0 / 5040,  1.0 / 40320,  1.0 / 362880,  1.0 / 3628800,  1.0 / 39916800,
        1.0 / 479001600};
    vec t[ABREAST], power[ABREAST];
    EACH(h) {
        /* These limits make the bits of 2^k those of zero and of infinity. NaN stays. */
        const vec within = SMALLER(SPLAT(710.0), LARGER(SPLAT(-709.0), x[h]));
        /* Adding 1.5 * 2^52 rounds to a whole number, and leaves it in the low bits. */
        const vec rounded = within * 1.4426950408889634 + (0x1.8p52 + 1023);
        const vec k = rounded - (0x1.8p52 + 1023);
        t[h] = (within - k * LN2_HIGH) - k * LN2_LOW;
        power[h] = TO_VEC(TO_BITS(rounded) << 52);
        x[h] = SPLAT(1.0 / 6227020800.0);
    }
    UNROLL for (int i = 12; i >= 0; i--) EACH(h) x[h] = x[h] * t[h] + inverse_factorial[i];
    EACH(h) x[h] *= power[h];
}

static TARGET void NAME(exp)(double *out, const double *line, double shift, ptrdiff_t n) {
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES) {
        vec x[ABREAST];
        EACH(h) x[h] = AT(line, r + h * LANES) - shift;
        NAME(exp_abreast)(x);
        EACH(h) AT(out, r + h * LANES) = x[h];
    }
}

static TARGET void NAME(logistic)(double *no, double *yes, const double *logit, ptrdiff_t n) {
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES) {
        vec odds[ABREAST];
        EACH(h) odds[h] = SMALLER(AT(logit, r + h * LANES), -AT(logit, r + h * LANES));
        NAME(exp_abreast)(odds);
        EACH(h) {
            const vec u = AT(logit, r + h * LANES), large = 1.0 / (1.0 + odds[h]);
            AT(yes, r + h * LANES) = SELECT(u > SPLAT(0.0), large, odds[h] * large);
            AT(no, r + h * LANES) = SELECT(u > SPLAT(0.0), odds[h] * large, large);
        }
    }
}

/* A few columns at a time, so that the three sweeps over them stay in the first-level cache. */
static TARGET void NAME(softmax)(double *out, double *scale, const double *panel, ptrdiff_t m,
                                 ptrdiff_t n) {
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES) {
        vec top[ABREAST], sum[ABREAST], x[ABREAST];
        EACH(h) top[h] = AT(panel, r + h * LANES), sum[h] = SPLAT(0.0);
        for (ptrdiff_t at = r; at < m * RR_BLOCK; at += RR_BLOCK)
            EACH(h) top[h] = LARGER(top[h], AT(panel, at + h * LANES));
        for (ptrdiff_t at = r; at < m * RR_BLOCK; at += RR_BLOCK) {
            EACH(h) x[h] = AT(panel, at + h * LANES) - top[h];
            NAME(exp_abreast)(x);
            EACH(h) sum[h] += AT(out, at + h * LANES) = x[h];
        }
        if (scale)
            EACH(h) AT(scale, r + h * LANES) = top[h], AT(scale + RR_BLOCK, r + h * LANES) = sum[h];
        EACH(h) sum[h] = 1.0 / sum[h];
        for (ptrdiff_t at = r; at < m * RR_BLOCK; at += RR_BLOCK)
            EACH(h) AT(out, at + h * LANES) *= sum[h];
    }
}

/* log(x) = k ln 2 + 2 atanh(s), with x = 2^k m, m within a factor sqrt(2) of 1, and
 * s = (m - 1) / (m + 1). */
static TARGET void NAME(log)(double *out, const double *line, ptrdiff_t n) {
    const uint64_t one = UINT64_C(0x3ff0000000000000), root_half = UINT64_C(0x3fe6a09e667f3bcd);
    for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES) {
        vec k[ABREAST], s[ABREAST], square[ABREAST], series[ABREAST];
        EACH(h) {
            const vec x = AT(line, r + h * LANES);
            const bits exponent = (TO_BITS(x) + (one - root_half)) >> 52;
            const vec m = TO_VEC(TO_BITS(x) - (exponent << 52) + one);
            /* x - x carries a NaN through. */
            k[h] = TO_VEC(exponent | UINT64_C(0x4330000000000000)) - (0x1p52 + 1023) + (x - x);
            s[h] = (m - 1.0) / (m + 1.0);
            square[h] = s[h] * s[h], series[h] = SPLAT(2.0 / 21);
        }
        UNROLL for (int i = 19; i >= 1; i -= 2) EACH(h) series[h] = series[h] * square[h] + 2.0 / i;
        EACH(h) AT(out, r + h * LANES) = k[h] * LN2_HIGH + (s[h] * series[h] + k[h] * LN2_LOW);
    }
}

INLINE void NAME(gather_lists)(double *out, const double *coef, const uint16_t *pick,
                               const int *start, ptrdiff_t m, const double *table,
                               const double *next, const int vectors, const int squared) {
    for (ptrdiff_t i = 0; i < m; i++, out += RR_TILE) {
        vec sum[RR_TILE / LANES];
        rr_prefetch(next + 8 * i);
        UNROLL for (int v = 0; v < vectors * LANES; v += 8) rr_prefetch(out + 2 * RR_TILE + v);
        UNROLL for (int v = 0; v < vectors; v++) sum[v] = AT(out, v * LANES);
        for (ptrdiff_t j = start[i], stop = start[i + 1]; j < stop; j++) {
            const double *line = table + pick[j], factor = squared ? coef[j] * coef[j] : coef[j];
            UNROLL for (int v = 0; v < vectors; v++) sum[v] += factor * AT(line, v * LANES);
        }
        UNROLL for (int v = 0; v < vectors; v++) AT(out, v * LANES) = sum[v];
    }
}

static TARGET void NAME(gather)(double *out, const double *coef, const uint16_t *pick,
                                const int *start, ptrdiff_t m, const double *table,
                                const double *next, int width, int squared) {
#define LISTS(power) NAME(gather_lists)(out, coef, pick, start, m, table, next, SIZE * 8 / LANES, power)
    UP_TO_4((width + 7) / 8, RR_TILE / 8, if (squared) LISTS(1); else LISTS(0))
#undef LISTS
}

static const rr_simd NAME(table) = {
    QUOTE(PATH),    SINGLE,         TILE_ROWS,      NAME(combine),
    NAME(dots),     NAME(multiply), NAME(subtract), NAME(multiply_subtract),
    NAME(total),    NAME(inner),    NAME(peak),     NAME(exp),
    NAME(log),      NAME(logistic), NAME(softmax),  NAME(gather)};

#undef SINGLE
#undef PATH
#undef TARGET
#undef LANES
#undef TILE_ROWS
#undef TILE_COLS
#undef COMBINE_ROWS
#undef LANE_SUM
#undef ADD_LANE_SUMS
#undef INLINE
#undef UNROLL
#undef TO_BITS
#undef TO_VEC
#undef SELECT
#undef LARGER
#undef SMALLER
