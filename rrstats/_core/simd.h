/* Vector primitives on panels, in one version for each instruction set.
 *
 * A panel holds one block of data rows: one line of RR_BLOCK doubles per variable, aligned to 64
 * bytes. `n` is the number of columns in use, a multiple of RR_STEP.
 */
#ifndef RRSTATS_SIMD_H
#define RRSTATS_SIMD_H

#include <stddef.h>
#include <stdint.h>

#if defined(__FAST_MATH__) || defined(_M_FP_FAST) || defined(__ASSOCIATIVE_MATH__) || \
    (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "rrstats cannot be built with -ffast-math, -Ofast or their parts: they remove its checks for NaN and its exact rounding. Take the flag out of CFLAGS."
#endif

#ifdef __GNUC__
#define rr_prefetch(address) __builtin_prefetch(address)
#else
#define rr_prefetch(address) ((void)0)
#endif

/* Not a power of two, so that a panel's lines fall in different cache sets. */
#define RR_BLOCK 240
#define RR_STEP 16
/* The doubles in one aligned line of `gather`'s table. */
#define RR_TILE 32

typedef struct rr_simd {
    const char *name;
    /* combine, dots, multiply and exp for panels that hold two floats in the place of each double.
     * Coefficients and sums stay doubles. It is NULL if the compiler has no vectors. */
    const struct rr_simd *single;
    /* The lines of `a` that `dots` takes at once */
    int strip;
    /* out[i] = sum over j < k of coef[i * pitch + j] * panel[pick ? pick[j] : j], for i < m */
    void (*combine)(double *out, const double *coef, ptrdiff_t pitch, const double *panel,
                    const int *pick, ptrdiff_t m, ptrdiff_t k, ptrdiff_t n);
    /* out[i * pitch + j] += a[i] . b[j], for i < m and j < k */
    void (*dots)(double *out, ptrdiff_t pitch, const double *a, const double *b, ptrdiff_t m,
                 ptrdiff_t k, ptrdiff_t n);
    /* out[i] = a[i] op b[i], for i < m. With pitch 0, b is one line that serves every i. */
    void (*multiply)(double *out, const double *a, const double *b, ptrdiff_t pitch, ptrdiff_t m,
                     ptrdiff_t n);
    void (*subtract)(double *out, const double *a, const double *b, ptrdiff_t pitch, ptrdiff_t m,
                     ptrdiff_t n);
    /* One line: a * b - c */
    void (*multiply_subtract)(double *out, const double *a, const double *b, const double *c,
                              ptrdiff_t n);
    /* One line: the sum of a panel's m >= 1 lines */
    void (*total)(double *out, const double *panel, ptrdiff_t m, ptrdiff_t n);
    /* One line: the sum of a[i] * b[i], for i < m, where b's lines are `pitch` apart */
    void (*inner)(double *out, const double *a, const double *b, ptrdiff_t pitch, ptrdiff_t m,
                  ptrdiff_t n);
    /* The largest value in a line */
    double (*peak)(const double *line, ptrdiff_t n);
    /* exp(line - shift), which is 0 below -708.8 */
    void (*exp)(double *out, const double *line, double shift, ptrdiff_t n);
    /* The logarithm of positive, normal numbers */
    void (*log)(double *out, const double *line, ptrdiff_t n);
    /* Both probabilities, each to full relative precision */
    void (*logistic)(double *no, double *yes, const double *logit, ptrdiff_t n);
    /* Each column's softmax over a panel's m >= 1 lines. `out` may be `panel`. Unless it is NULL,
     * `scale` gets two lines: the largest value, and the sum of exp(value - largest). */
    void (*softmax)(double *out, double *scale, const double *panel, ptrdiff_t m, ptrdiff_t n);
    /* For i < m, with lines of RR_TILE in place of panels: out[i] += the sum over j from start[i]
     * to start[i + 1] of coef[j], or its square, times the line at table + pick[j]. Past `width`,
     * it may be left out. The `next` table is fetched meanwhile. */
    void (*gather)(double *out, const double *coef, const uint16_t *pick, const int *start,
                   ptrdiff_t m, const double *table, const double *next, int width, int squared);
} rr_simd;

/* The versions that this processor can run, fastest first; NULL past the last. */
const rr_simd *rr_simd_available(int rank);

#endif
