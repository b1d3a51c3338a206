/* Dense loops, built once for each instruction set and chosen when the module loads. */
#pragma once
#include <stddef.h>
#include <stdint.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define WIDEST __attribute__((target_clones("avx512f", "avx2", "default"), unused))
#else
#define WIDEST __attribute__((unused))
#endif

/* The empty asm keeps GCC from deleting a loop that does nothing but prefetch. */
static inline void prefetch(const void *address) {
    __builtin_prefetch(address);
    __asm__ volatile("");
}

/* Sixteen running sums in a fixed order: the result is the same at every vector width. */
WIDEST static double dense_dot(const double *a, const double *b, ptrdiff_t n) {
    double lanes[16] = {0}, sum = 0;
    ptrdiff_t i = 0;
    for (; i + 16 <= n; i += 16)
        for (int k = 0; k < 16; k++) lanes[k] += a[i + k] * b[i + k];
    for (; i < n; i++) sum += a[i] * b[i];
    for (int k = 0; k < 8; k++) lanes[k] += lanes[k + 8];
    for (int k = 0; k < 4; k++) lanes[k] += lanes[k + 4];
    return sum + ((lanes[0] + lanes[2]) + (lanes[1] + lanes[3]));
}

WIDEST static void dense_add(double *restrict out, double scale, const double *restrict a,
                             ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += scale * a[i];
}

WIDEST static void dense_add_product(double *restrict out, double scale, const double *restrict a,
                                     const double *restrict b, ptrdiff_t n) {
    for (ptrdiff_t i = 0; i < n; i++) out[i] += scale * a[i] * b[i];
}

WIDEST static ptrdiff_t count_byte(const unsigned char *text, ptrdiff_t n, unsigned char byte) {
    ptrdiff_t total = 0, i = 0;
    for (; i + 128 <= n; i += 128) {
        unsigned char count = 0; /* byte-wide, so that the comparison is too */
        for (int k = 0; k < 128; k++) count += text[i + k] == byte;
        total += count;
    }
    for (; i < n; i++) total += text[i] == byte;
    return total;
}
