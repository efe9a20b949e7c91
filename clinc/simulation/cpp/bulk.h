// What the operations do in bulk: drawing noise, and finding the neurons that fired.
#ifndef CLINC_BULK_H
#define CLINC_BULK_H

#include "files.h"
#include "noise.h"

#ifdef __clang__
#define CLINC_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#else
#define CLINC_INDEPENDENT _Pragma("GCC ivdep")
#endif

#if defined(__clang__) || __GNUC__ >= 12
#define CLINC_PICK __builtin_shufflevector
#ifdef __AVX512F__
#define CLINC_EIGHT_WIDE
#endif
#else
#define CLINC_PICK(a, b, ...) __builtin_shuffle(a, b, FourWords{__VA_ARGS__})
#endif

namespace clinc {

#ifdef CLINC_EIGHT_WIDE
constexpr int WIDTH = 8;
#else
constexpr int WIDTH = 4;
#endif
typedef double Four __attribute__((vector_size(32), aligned(8), may_alias));
typedef uint64_t FourWords __attribute__((vector_size(32), aligned(8), may_alias));
typedef double Numbers __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));
typedef uint64_t Words __attribute__((vector_size(8 * WIDTH), aligned(8), may_alias));

template <class To, class From> inline To same_bits(From from) {
    To to;
    std::memcpy(&to, &from, sizeof to);
    return to;
}

// Exact below 2^53. Before AVX-512, x86 has no vector instruction for the cast.
inline double to_double(uint64_t whole) {
#if defined(__AVX2__) && !defined(__AVX512DQ__)
    const double high = same_bits<double>(whole >> 32 | 0x4530000000000000ULL) - (0x1p84 + 0x1p52);
    return high + same_bits<double>((whole & 0xffffffff) | 0x4330000000000000ULL);
#else
    return double(int64_t(whole));
#endif
}

// The table's rows at these offsets, as one vector for each power. Reading whole rows and
// transposing them takes half the time of gathering each coefficient.
inline void coefficients(const uint64_t *offsets, Numbers (&powers)[4]) {
#define CLINC_ROW(k) (*(const Four *)((const char *)clinc_quantiles + offsets[k]))
#ifdef CLINC_EIGHT_WIDE
#define CLINC_ROWS(j, k) CLINC_PICK(CLINC_ROW(j), CLINC_ROW(k), 0, 1, 2, 3, 4, 5, 6, 7)
    const Numbers a = CLINC_ROWS(0, 2), b = CLINC_ROWS(1, 3), c = CLINC_ROWS(4, 6), d = CLINC_ROWS(5, 7);
#define CLINC_EVEN 0, 8, 2, 10, 4, 12, 6, 14
#define CLINC_ODD 1, 9, 3, 11, 5, 13, 7, 15
#define CLINC_LOW 0, 1, 4, 5, 8, 9, 12, 13
#define CLINC_HIGH 2, 3, 6, 7, 10, 11, 14, 15
#else
    const Numbers a = CLINC_ROW(0), b = CLINC_ROW(1), c = CLINC_ROW(2), d = CLINC_ROW(3);
#define CLINC_EVEN 0, 4, 2, 6
#define CLINC_ODD 1, 5, 3, 7
#define CLINC_LOW 0, 1, 4, 5
#define CLINC_HIGH 2, 3, 6, 7
#endif
    const Numbers even = CLINC_PICK(a, b, CLINC_EVEN), next_even = CLINC_PICK(c, d, CLINC_EVEN);
    const Numbers odd = CLINC_PICK(a, b, CLINC_ODD), next_odd = CLINC_PICK(c, d, CLINC_ODD);
    powers[0] = CLINC_PICK(even, next_even, CLINC_LOW), powers[1] = CLINC_PICK(odd, next_odd, CLINC_LOW);
    powers[2] = CLINC_PICK(even, next_even, CLINC_HIGH), powers[3] = CLINC_PICK(odd, next_odd, CLINC_HIGH);
}

// keyed_normal for many keys, with the same result to the last bit.
__attribute__((noinline)) inline void normals(double *__restrict draws, const int64_t *__restrict keys, int64_t counter, int64_t count) {
    constexpr int64_t CHUNK = 128;
    alignas(64) uint64_t offsets[CHUNK], signed_position[CHUNK];
    while (count >= WIDTH) {
        const int64_t size = count < CHUNK ? count / WIDTH * WIDTH : CHUNK;
        for (int64_t k = 0; k < size; k++) {
            const uint64_t bits = clinc_bits(keys[k], counter);
            const uint64_t layout = same_bits<uint64_t>(to_double(bits >> 11 | 1));
            offsets[k] = sizeof(Four) * ((layout >> 48) - (1023 << 4));
            signed_position[k] = (layout << 4 & 0x000fffffffffffffULL) | bits << 63;
        }
        for (int64_t k = 0; k < size; k += WIDTH) {
            Numbers c[4];
            coefficients(offsets + k, c);
            const Words packed = *(const Words *)(signed_position + k);
            const Numbers x = Numbers((packed & ~0ULL >> 1) | 0x3ff0000000000000ULL) - 1.0;
            *(Words *)(draws + k) = Words(((c[3] * x + c[2]) * x + c[1]) * x + c[0]) ^ (packed & 1ULL << 63);
        }
        draws += size, keys += size, count -= size;
    }
    for (int64_t k = 0; k < count; k++) draws[k] = keyed_normal(keys[k], counter);
}

// Draw only if the counter has moved. `drawn_for` is zero at first, and then the counter inverted.
template <int COUNT> inline void renew_normals(double *draws, const int64_t *keys, int64_t counter, int64_t &drawn_for) {
    if (drawn_for == ~counter) return;
    drawn_for = ~counter;
    normals(draws, keys, counter, COUNT);
}

template <size_t SIZE> inline bool any(const int64_t (&flags)[SIZE]) {
    int64_t found = 0;
    for (int64_t flag : flags) found |= flag;
    return found;
}

constexpr int64_t BLOCK = 16;
constexpr int64_t whole_blocks(int64_t size) { return (size + BLOCK - 1) / BLOCK * BLOCK; }

// As Brian lists a step's spikes: the neurons that fired, and their number at `spikes[size]`.
inline void list_spikes(const int32_t *fired, int64_t size, int32_t *spikes) {
    int32_t count = 0;
    for (int64_t first = 0; first < size; first += BLOCK) {
        const FourWords *words = (const FourWords *)(fired + first);
        const FourWords any = words[0] | words[1];
        if (!(any[0] | any[1] | any[2] | any[3])) continue;
        for (int64_t k = first; k < first + BLOCK; k++) spikes[count] = k, count += fired[k];
    }
    spikes[size] = count;
}

}  // namespace clinc

#endif
