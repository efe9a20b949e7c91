// Noise as a pure function of a key and a counter; noise.py holds the same in NumPy.
#ifndef CLINC_NOISE_H
#define CLINC_NOISE_H

static const double clinc_quantiles[][4] __attribute__((aligned(32))) = {QUANTILE_TABLE};

static inline uint64_t clinc_mix(uint64_t x) {
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL;
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL;
    return x ^ (x >> 31);
}

static inline uint64_t clinc_bits(int64_t key, int64_t counter) {
    return clinc_mix((uint64_t)key ^ clinc_mix((uint64_t)counter + 0x9e3779b97f4a7c15ULL));
}

static inline double keyed_uniform(int64_t key, int64_t counter) {
    return (double)(int64_t)(clinc_bits(key, counter) >> 11) / 9007199254740992.0;
}

static inline double keyed_normal(int64_t key, int64_t counter) {
    const uint64_t bits = clinc_bits(key, counter);
    const double level = (double)(int64_t)((bits >> 11) | 1);
    uint64_t layout;
    __builtin_memcpy(&layout, &level, sizeof layout);
    const double *c = clinc_quantiles[(layout >> 48) - (1023 << 4)];
    const double x = (double)(int64_t)(layout & 0xffffffffffffULL) / 281474976710656.0;
    return (((c[3] * x + c[2]) * x + c[1]) * x + c[0]) * (double)(1 - 2 * (int64_t)(bits & 1));
}

#endif
