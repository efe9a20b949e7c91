// Turns the binary results into the tables that clinc reads: recording.csv and spikes.csv.
#ifndef CLINC_WRITE_CSV_H
#define CLINC_WRITE_CSV_H

#include "driver.h"

namespace clinc {

inline void write_activity(const Settings &s) {
    File header("header.csv", "rb"), source("results/activity.bin", "rb");
    File table("results/recording.csv", "wb");
    for (int c; (c = std::fgetc(header)) != EOF;) std::fputc(c, table);
    std::vector<double> row(s.nodes);
    for (long long trial = 0; trial < s.trials; trial++) {
        for (long long k = 0; k < s.samples; k++) {
            // A bin of spikes is read at its end, one sample after the time that labels it.
            std::fseek(source, ((k + s.binned) * s.trials + trial) * s.nodes * sizeof(double), SEEK_SET);
            if (std::fread(row.data(), sizeof(double), row.size(), source) != row.size()) fail("results/activity.bin");
            std::fprintf(table, "%lld,%.12g", trial, k * s.steps_per_sample * s.dt);
            for (double value : row) std::fprintf(table, ",%.17g", value);
            std::fputc('\n', table);
        }
    }
}

inline void write_spikes(const Settings &s, long long neurons) {
    File source("results/spikes.bin", "rb"), table("results/spikes.csv", "wb");
    std::fputs("trial,time,unit\n", table);
    const long long units = neurons / s.trials;
    for (int64_t spike[2]; std::fread(spike, sizeof spike, 1, source) == 1;)
        std::fprintf(table, "%lld,%.12g,%lld\n", spike[1] / units, spike[0] * s.dt, spike[1] % units);
}

}  // namespace clinc

#endif
