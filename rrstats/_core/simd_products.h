/* The products of panels, for one instruction set and one precision. simd_template.h defines
 * KIND, which names a function; REAL and its vector VEC; and WIDEN, which gives a vector of
 * doubles with the same sum. */

#define IN(line, r) (*(VEC *)((line) + (r)))

INLINE void KIND(combine_tile)(double *out, const double *coef, ptrdiff_t pitch,
                               const double *panel, const int *pick, const int m, ptrdiff_t k,
                               ptrdiff_t n) {
    const int abreast = m <= 2 ? ABREAST : 2;
#define ACROSS UNROLL for (int h = 0; h < abreast; h++)
    for (ptrdiff_t r = 0; r < n; r += abreast * LANES) {
        VEC sum[COMBINE_ROWS][ABREAST], part[ABREAST];
        UNROLL for (int i = 0; i < m; i++) ACROSS sum[i][h] = (VEC){0};
        for (ptrdiff_t j = 0; j < k; j++) {
            const double *line = panel + (pick ? pick[j] : j) * RR_BLOCK;
            ACROSS part[h] = IN(line, r + h * LANES);
            UNROLL for (int i = 0; i < m; i++)
                ACROSS sum[i][h] += (REAL)coef[i * pitch + j] * part[h];
        }
        UNROLL for (int i = 0; i < m; i++) ACROSS IN(out + i * RR_BLOCK, r + h * LANES) = sum[i][h];
    }
#undef ACROSS
}

static TARGET void KIND(combine)(double *out, const double *coef, ptrdiff_t pitch,
                                 const double *panel, const int *pick, ptrdiff_t m, ptrdiff_t k,
                                 ptrdiff_t n) {
    for (ptrdiff_t rows; m > 0; m -= rows, out += rows * RR_BLOCK, coef += rows * pitch) {
        rows = NAME(next_tile)(m, COMBINE_ROWS);
        UP_TO_12(rows, COMBINE_ROWS, KIND(combine_tile)(out, coef, pitch, panel, pick, SIZE, k, n))
    }
}

INLINE void KIND(dots_tile)(double *out, ptrdiff_t pitch, const double *a, const double *b,
                            const int m, const int k, ptrdiff_t n) {
    VEC sum[TILE_ROWS][TILE_COLS];
    UNROLL for (int i = 0; i < m; i++) {
        UNROLL for (int j = 0; j < k; j++) sum[i][j] = (VEC){0};
    }
    for (ptrdiff_t r = 0; r < n; r += LANES) {
        VEC right[TILE_COLS];
        UNROLL for (int j = 0; j < k; j++) right[j] = IN(b + j * RR_BLOCK, r);
        UNROLL for (int i = 0; i < m; i++) {
            const VEC left = IN(a + i * RR_BLOCK, r);
            UNROLL for (int j = 0; j < k; j++) sum[i][j] += left * right[j];
        }
    }
    UNROLL for (int i = 0; i < m; i++) {
        vec wide[TILE_COLS];
        UNROLL for (int j = 0; j < k; j++) wide[j] = WIDEN(sum[i][j]);
#ifdef ADD_LANE_SUMS
        ADD_LANE_SUMS(out + i * pitch, (const void *)wide, k);
#else
        UNROLL for (int j = 0; j < k; j++) out[i * pitch + j] += LANE_SUM(wide[j]);
#endif
    }
}

INLINE void KIND(dots_strip)(double *out, ptrdiff_t pitch, const double *a, const double *b,
                             const int m, ptrdiff_t k, ptrdiff_t n) {
    for (ptrdiff_t columns; k > 0; k -= columns, out += columns, b += columns * RR_BLOCK) {
        columns = NAME(next_tile)(k, TILE_COLS);
        UP_TO_4(columns, TILE_COLS, KIND(dots_tile)(out, pitch, a, b, m, SIZE, n))
    }
}

static TARGET void KIND(dots)(double *out, ptrdiff_t pitch, const double *a, const double *b,
                              ptrdiff_t m, ptrdiff_t k, ptrdiff_t n) {
    for (ptrdiff_t rows; m > 0; m -= rows, out += rows * pitch, a += rows * RR_BLOCK) {
        rows = NAME(next_tile)(m, TILE_ROWS);
        UP_TO_12(rows, TILE_ROWS, KIND(dots_strip)(out, pitch, a, b, SIZE, k, n))
    }
}

static TARGET void KIND(multiply)(double *out, const double *a, const double *b, ptrdiff_t pitch,
                                  ptrdiff_t m, ptrdiff_t n) {
    for (; m > 0; m--, out += RR_BLOCK, a += RR_BLOCK, b += pitch)
        for (ptrdiff_t r = 0; r < n; r += ABREAST * LANES)
            EACH(h) IN(out, r + h * LANES) = IN(a, r + h * LANES) * IN(b, r + h * LANES);
}

#undef IN
#undef KIND
#undef REAL
#undef VEC
#undef WIDEN
