// The run loop. Its length comes from settings.txt, and samples stream to results/ as they come.
#ifndef CLINC_DRIVER_H
#define CLINC_DRIVER_H

#include <chrono>
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <string>
#include <vector>

namespace clinc {

enum Status { FINISHED = 0, FAILED = 1, DIVERGED = 3 };

struct Settings {
    long long samples, steps_per_sample, trials, nodes, binned;
    double dt;
};

struct Probe {
    const char *name;
    const double *values;
    size_t size;
};

[[noreturn]] inline void fail(const std::string &what) {
    std::perror(what.c_str());
    std::exit(FAILED);
}

class File {
public:
    File(const std::string &path, const char *mode) : path(path), file(std::fopen(path.c_str(), mode)) {
        if (!file) fail(path);
    }
    File(File &&other) : path(other.path), file(other.file) { other.file = nullptr; }
    ~File() {
        if (file && (std::ferror(file) || std::fclose(file))) fail(path);
    }
    template <class T> void write(const T *values, size_t count) {
        if (std::fwrite(values, sizeof(T), count, file) != count) fail(path);
    }
    operator FILE *() const { return file; }

private:
    std::string path;
    FILE *file;
};

// Zeros, or the values in a file of exactly that size.
template <class T> __attribute__((noinline)) T *array(size_t size, const char *path) {
    T *values = static_cast<T *>(std::calloc(size, sizeof(T)));
    if (!values) fail("memory");
    if (path) {
        File file(path, "rb");
        if (std::fread(values, sizeof(T), size, file) != size || std::fgetc(file) != EOF) {
            std::fprintf(stderr, "%s: expected %zu values\n", path, size);
            std::exit(FAILED);
        }
    }
    return values;
}

inline Settings read_settings() {
    Settings s;
    const char *layout = " samples %lld steps_per_sample %lld trials %lld nodes %lld binned %lld dt %lf";
    if (std::fscanf(File("settings.txt", "r"), layout, &s.samples, &s.steps_per_sample, &s.trials,
                    &s.nodes, &s.binned, &s.dt) != 6) {
        std::fputs("settings.txt: a line is missing or out of order\n", stderr);
        std::exit(FAILED);
    }
    return s;
}

// `step(now, sampling, copy)` takes one step; when sampling, it calls `copy` once the sample is taken.
// Brian lists a step's spikes in `spikes`, with their number at `spikes[neurons]`.
template <class Step>
Status run(const Settings &settings, Step step, const std::vector<Probe> &probes,
           const int32_t *spikes, size_t neurons) {
    std::vector<File> files;
    for (const Probe &probe : probes) files.emplace_back(std::string("results/") + probe.name + ".bin", "wb");
    if (spikes) files.emplace_back("results/spikes.bin", "wb");

    bool bounded = true;
    auto copy = [&] {
        for (size_t p = 0; p < probes.size(); p++) {
            for (size_t k = 0; k < probes[p].size; k++) bounded &= std::fabs(probes[p].values[k]) < 1e100;
            files[p].write(probes[p].values, probes[p].size);
        }
    };
    const long long last = settings.samples * settings.steps_per_sample;
    auto reported = std::chrono::steady_clock::now();
    for (long long now = 0, next_sample = 0; now <= last; now++) {
        const bool sampling = now == next_sample;
        if (sampling) next_sample += settings.steps_per_sample;
        step(now, sampling, copy);
        if (!bounded) {
            std::printf("diverged at step %lld\n", now);
            return DIVERGED;
        }
        for (int32_t k = 0; spikes && now < last && k < spikes[neurons]; k++) {
            const int64_t spike[2] = {now, spikes[k]};
            files.back().write(spike, 2);
        }
        if (now % 256 == 0 && std::chrono::steady_clock::now() - reported > std::chrono::milliseconds(500)) {
            reported = std::chrono::steady_clock::now();
            std::printf("%.1f%%\n", 100.0 * now / last);
            std::fflush(stdout);
        }
    }
    return FINISHED;
}

}  // namespace clinc

#endif
