/* What depends on the CPU or on the system. */
#include <math.h>

/* The build turns the compiler's own contraction off, so a multiply-add is fused here or nowhere. */
#ifdef _MSC_VER
#pragma fp_contract(off)
#endif
#ifdef SIGJIT_FUSED
#define sigjit_madd fma
#define sigjit_maddf fmaf
#else
#define SIGJIT_FUSED 0
#define sigjit_madd(a, b, c) ((a) * (b) + (c))
#define sigjit_maddf sigjit_madd
#endif

#if defined(__GNUC__) && (defined(__x86_64__) || defined(__i386__))
#define sigjit_has_avx2_and_fma() (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
#elif defined(_M_X64)
__declspec(dllimport) int __stdcall IsProcessorFeaturePresent(unsigned long);
#define sigjit_has_avx2_and_fma() IsProcessorFeaturePresent(40) /* AVX2, which no CPU has without FMA */
#else
#define sigjit_has_avx2_and_fma() 0
#endif

#ifdef __GNUC__
/* GCC drops the call of a function that only prefetches. The empty statement counts as an effect. */
#define sigjit_prefetch(address) do { __builtin_prefetch(address, 0, 2); __asm__ volatile(""); } while (0)
#else
#define sigjit_prefetch(address) ((void)(address))
#endif
