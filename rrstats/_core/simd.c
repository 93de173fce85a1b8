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
#define LANE_SUM(v) _mm512_reduce_add_pd((__m512d)(v))
#include "simd_template.h"

#define PATH avx2
#define TARGET __attribute__((target("avx2,fma")))
#define LANES 4
#define TILE_ROWS 3
#define TILE_COLS 3
#define LANE_SUM(v) (((v)[0] + (v)[2]) + ((v)[1] + (v)[3]))
#include "simd_template.h"
#endif

/* Two lanes are SSE2 on x86-64 and NEON on ARM, which every such processor has. */
#define PATH baseline
#define TARGET
#define TILE_ROWS 3
#define TILE_COLS 3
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
