// exp and log in plain arithmetic, which vectorises; arithmetic.py holds the same in NumPy.
#ifndef CLINC_ARITHMETIC_H
#define CLINC_ARITHMETIC_H

static inline double clinc_from_bits(uint64_t bits) {
    double value;
    __builtin_memcpy(&value, &bits, sizeof value);
    return value;
}

static inline uint64_t clinc_to_bits(double value) {
    uint64_t bits;
    __builtin_memcpy(&bits, &value, sizeof bits);
    return bits;
}

static inline double portable_exp(double x) {
    x = x < -700 ? -700 : x;
    x = x > 700 ? 700 : x;
    const double octaves = __builtin_floor(x * 1.4426950408889634 + 0.5);
    const double r = x - octaves * 0.6931471805599453, r2 = r * r, r4 = r2 * r2;
    const double low = (1 + r) + r2 * (1. / 2 + r * (1. / 6));
    const double middle = (1. / 24 + r * (1. / 120)) + r2 * (1. / 720 + r * (1. / 5040));
    const double high = 1. / 40320 + r * (1. / 362880);
    const uint64_t exponent = clinc_to_bits(octaves + 4503599627371519.0);  // 2^52 + 1023
    return (low + r4 * (middle + r4 * high)) * clinc_from_bits(exponent << 52);
}

static inline double portable_log(double x) {
    const uint64_t bits = clinc_to_bits(x) + (0x3ff0000000000000ULL - 0x3fe6a09e667f3bcdULL);
    const double octaves = (double)((int32_t)(bits >> 52) - 1023);
    const double m = clinc_from_bits((bits & 0xfffffffffffffULL) + 0x3fe6a09e667f3bcdULL);
    const double s = (m - 1) / (m + 1), s2 = s * s, s4 = s2 * s2;
    const double series = (2 + s2 * (2. / 3)) + s4 * ((2. / 5 + s2 * (2. / 7)) + s4 * (2. / 9 + s2 * (2. / 11)));
    return octaves * 0.6931471805599453 + s * series;
}

#endif
