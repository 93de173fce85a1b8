/* Compile simd_template.h once for each instruction set, and ask the processor which it has. */
#include "simd.h"

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__GNUC__) && defined(__x86_64__)
#define RR_X86 1
#include <immintrin.h>

#define PATH avx512
#define TARGET __attribute__((target("avx512f,fma")))
#define LANES 8
#define TILE_ROWS 6
#define TILE_COLS 4
#define COMBINE_ROWS 12
#define LARGER _mm512_max_pd
#define SMALLER _mm512_min_pd
#define ADD_LANE_SUMS add_lane_sums_avx512

/* Summing four vectors together takes a third of the shuffles of summing each alone. */
static inline __attribute__((always_inline)) TARGET void
add_lane_sums_avx512(double *out, const __m512d *sum, const int k) {
    const __m512d a = sum[0], b = sum[k > 1], c = sum[k > 2 ? 2 : 0], d = sum[k - 1];
    const __m512d ab = _mm512_unpacklo_pd(a, b) + _mm512_unpackhi_pd(a, b);
    const __m512d cd = _mm512_unpacklo_pd(c, d) + _mm512_unpackhi_pd(c, d);
    const __m512d all = _mm512_shuffle_f64x2(ab, cd, 0x88) + _mm512_shuffle_f64x2(ab, cd, 0xdd);
    const __m256d total = _mm512_castpd512_pd256(_mm512_shuffle_f64x2(all, all, 0x08)) +
                          _mm512_castpd512_pd256(_mm512_shuffle_f64x2(all, all, 0x0d));
    if (k == 4) _mm256_storeu_pd(out, _mm256_loadu_pd(out) + total);
    else for (int j = 0; j < k; j++) out[j] += total[j];
}
#include "simd_template.h"

#define PATH avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define TILE_ROWS 3
#define TILE_COLS 3
#define COMBINE_ROWS 6
#define LARGER _mm256_max_pd
#define SMALLER _mm256_min_pd
#define ADD_LANE_SUMS add_lane_sums_avx2

static inline __attribute__((always_inline)) TARGET void
add_lane_sums_avx2(double *out, const __m256d *sum, const int k) {
    __m128d half[TILE_COLS];
    for (int j = 0; j < k; j++)
        half[j] = _mm256_castpd256_pd128(sum[j]) + _mm256_extractf128_pd(sum[j], 1);
    if (k > 1) {
        const __m128d a = half[0], b = half[k > 1];
        _mm_storeu_pd(out, _mm_loadu_pd(out) + (_mm_unpacklo_pd(a, b) + _mm_unpackhi_pd(a, b)));
    }
    if (k % 2) out[k - 1] += half[k - 1][0] + half[k - 1][1];
}
#include "simd_template.h"
#endif

/* Two lanes are SSE2 on x86-64 and NEON on ARM, which every such processor has. */
#define PATH baseline
#define TARGET
#define TILE_ROWS 3
#define TILE_COLS 3
#define COMBINE_ROWS 4
#ifdef __GNUC__
#define LANES 2
#define LANE_SUM(v) ((v)[0] + (v)[1])
#else
#define LANES 1
#define LANE_SUM(v) (v)
#endif
#include "simd_template.h"

const rr_simd *rr_simd_available(int rank) {
#ifdef RR_X86
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && rank-- == 0) return &table_avx512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && rank-- == 0)
        return &table_avx2;
#endif
    return rank == 0 ? &table_baseline : NULL;
}
