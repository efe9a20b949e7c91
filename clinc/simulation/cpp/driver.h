// The run loop. Threads take turns at groups of trials, and run each group from start to end while
// its state stays in the processor's cache. Samples stream to results/ as they come.
#ifndef CLINC_DRIVER_H
#define CLINC_DRIVER_H

#include <pthread.h>
#include <time.h>
#include <unistd.h>

#include "files.h"

struct State;

namespace clinc {

#ifdef CLINC_WRITE_CSV
constexpr bool SAMPLE_MAJOR = true;  // an export documents its files as [sample, trial, element]
#else
constexpr bool SAMPLE_MAJOR = false;  // a Recording is [trial, sample, element]
#endif
constexpr int MAX_PROBES = 5, MAX_THREADS = 256;
constexpr size_t BUFFER_BYTES = 1 << 22, MAX_BYTES_OF_EXTRA_THREADS = 1 << 30;

struct Probe {
    const char *name;
    size_t offset, size;
};

class Recorder;

struct Program {
    Settings settings;
    void (*start)(State &, int64_t trial);
    void (*step)(State &, int64_t now, Recorder *if_sampling);
    size_t state_bytes;
    int lanes;
    const Probe *probes;
    int probe_count;
    size_t spike_offset, neurons;  // no neurons if spikes are not recorded
};

// What the threads share. The files are those of the probes, and then that of the spikes.
struct Run {
    const Program &program;
    File *files[MAX_PROBES + 1];
    int64_t next_trial, steps_done, reported_ms;
};

inline double clock_seconds() {
    timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

// Gathers one thread's samples as [lane][sample][element], and writes them in large pieces.
class Recorder {
public:
    Recorder(Run &run, const State *state) : run(run), program(run.program), state(reinterpret_cast<const char *>(state)) {
        size_t row_bytes = 0;
        for (int p = 0; p < program.probe_count; p++) row_bytes += program.probes[p].size * program.lanes * sizeof(double);
        capacity = SAMPLE_MAJOR ? 1 : 1 + BUFFER_BYTES / (row_bytes ? row_bytes : 1);
        for (int p = 0; p < program.probe_count; p++)
            buffers[p] = static_cast<double *>(allocate(capacity * program.probes[p].size * program.lanes * sizeof(double)));
    }

    void begin(int64_t first_trial) { trial = first_trial, written = 0; }

    __attribute__((noinline)) void sample() {
        const int lanes = program.lanes;
        bool bounded = true;
        for (int p = 0; p < program.probe_count; p++) {
            const size_t size = program.probes[p].size;
            const double *values = reinterpret_cast<const double *>(state + program.probes[p].offset);
            for (size_t k = 0; k < size; k++) {
                double *to = buffers[p] + held * size + k;
                for (int lane = 0; lane < lanes; lane++, to += capacity * size) {
                    *to = values[k * lanes + lane];
                    bounded &= __builtin_fabs(*to) < 1e100;
                }
            }
        }
        if (!bounded) {
            std::printf("diverged at step %lld\n", (written + held) * program.settings.steps_per_sample);
            stop(DIVERGED);
        }
        if (++held == capacity || written + held > program.settings.samples) flush();
    }

    // A spike is one number, which sorts by step, trial and neuron.
    void spikes(int64_t now) {
        const int32_t *fired = reinterpret_cast<const int32_t *>(state + program.spike_offset);
        const int64_t base = (now * program.settings.trials + trial) * program.neurons;
        for (int32_t k = 0; k < fired[program.neurons]; k++) {
            codes[coded++] = base + fired[k];
            if (coded == sizeof codes / sizeof *codes) flush_spikes();
        }
    }

    CLINC_OUTSIDE_THE_LOOP void flush_spikes() {
        const File &file = *run.files[program.probe_count];
        file.require(std::fwrite(codes, sizeof *codes, coded, file) == coded);
        coded = 0;
    }

private:
    CLINC_OUTSIDE_THE_LOOP void flush() {
        const Settings &s = program.settings;
        for (int p = 0; p < program.probe_count; p++) {
            const size_t size = program.probes[p].size, bytes = held * size * sizeof(double);
            for (int lane = 0; lane < program.lanes && trial + lane < s.trials; lane++) {
                const int64_t row = SAMPLE_MAJOR ? written * s.trials + trial + lane : (trial + lane) * (s.samples + 1) + written;
                const double *from = buffers[p] + lane * capacity * size;
                run.files[p]->require(pwrite(fileno(*run.files[p]), from, bytes, row * size * sizeof(double)) == ssize_t(bytes));
            }
        }
        written += held, held = 0;
    }

    Run &run;
    const Program &program;
    const char *state;
    double *buffers[MAX_PROBES];
    long long capacity, trial = 0, written = 0, held = 0;
    int64_t codes[1024];
    size_t coded = 0;
};

// Twice a second, whichever thread comes first.
CLINC_OUTSIDE_THE_LOOP inline void report(Run &run, int64_t steps, double total) {
    const int64_t done = __atomic_add_fetch(&run.steps_done, steps, __ATOMIC_RELAXED);
    const int64_t now = 1000 * clock_seconds();
    int64_t last = __atomic_load_n(&run.reported_ms, __ATOMIC_RELAXED);
    if (now - last > 500 && __atomic_compare_exchange_n(&run.reported_ms, &last, now, false, __ATOMIC_RELAXED, __ATOMIC_RELAXED)) {
        std::printf("%.1f%%\n", 100 * done / total);
        std::fflush(stdout);
    }
}

inline int64_t groups_of_trials(const Program &program) {
    return (program.settings.trials + program.lanes - 1) / program.lanes;
}

inline void *work(void *shared) {
    Run &run = *static_cast<Run *>(shared);
    const Program &program = run.program;
    const Settings &s = program.settings;
    State *state = static_cast<State *>(allocate(program.state_bytes));
    Recorder recorder(run, state);
    const int64_t last = s.samples * s.steps_per_sample;
    const int64_t between_reports = 1 + (1 << 26) / program.state_bytes;
    int64_t unreported = 0;
    for (int64_t trial; (trial = __atomic_fetch_add(&run.next_trial, program.lanes, __ATOMIC_RELAXED)) < s.trials;) {
        program.start(*state, trial);
        recorder.begin(trial);
        for (int64_t now = 0, next_sample = 0; now <= last; now++) {
            const bool sampling = now == next_sample;
            if (sampling) next_sample += s.steps_per_sample;
            program.step(*state, now, sampling ? &recorder : nullptr);
            if (program.neurons && now < last) recorder.spikes(now);
            if (++unreported == between_reports) {
                report(run, unreported, (last + 1.0) * groups_of_trials(program));
                unreported = 0;
            }
        }
    }
    if (program.neurons) recorder.flush_spikes();
    return nullptr;
}

inline int thread_count(const Program &program) {
    const char *chosen = std::getenv("CLINC_THREADS");
    int64_t count = chosen && *chosen ? std::atoll(chosen) : sysconf(_SC_NPROCESSORS_ONLN);
    const int64_t limits[] = {MAX_THREADS, groups_of_trials(program), int64_t(1 + MAX_BYTES_OF_EXTRA_THREADS / program.state_bytes)};
    for (int64_t limit : limits) count = count < limit ? count : limit;
    return count;
}

// Run all trials, and return the seconds that they took.
CLINC_OUTSIDE_THE_LOOP inline double run(const Program &program) {
    const double began = clock_seconds();
    Run run = {program, {}, 0, 0, int64_t(1000 * began)};
    for (int p = 0; p < program.probe_count; p++) run.files[p] = new File("wb", "results/", program.probes[p].name, ".bin");
    if (program.neurons) run.files[program.probe_count] = new File("wb", "results/", "spikes.bin");
    pthread_t threads[MAX_THREADS];
    int started = 0;  // if the system grants fewer, those do all the work
    while (started + 1 < thread_count(program) && !pthread_create(&threads[started], nullptr, work, &run)) started++;
    work(&run);
    while (started) pthread_join(threads[--started], nullptr);
    for (File *file : run.files) delete file;
    return clock_seconds() - began;
}

}  // namespace clinc

#endif
