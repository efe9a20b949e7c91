// One trial of the model Cells. Each step is Brian's: integrate, test the threshold, deliver the
// spikes that are due and the kicks, and reset.
#ifndef CLINC_TRIAL_H
#define CLINC_TRIAL_H

#include "membranes.h"

namespace clinc {

// What is due on each of the coming steps.
template <class T> class Calendar {
public:
    Calendar(const Mapped<int32_t> &waits) {
        size_t length = 2;
        for (int64_t k = 0; k < waits.size; k++)
            while (length <= size_t(waits[k])) length *= 2;
        pages.resize(length);
    }
    std::vector<T> &at(int64_t step) { return pages[step & (pages.size() - 1)]; }
    void clear() {
        for (auto &page : pages) page.clear();
    }

private:
    std::vector<std::vector<T>> pages;
};

class Trial {
public:
    CellList fired;  // on the last step

    // To read every voltage, every cell must be stepped.
    Trial(const Brain &brain, bool read_voltages)
        : brain(brain), lazy(brain), dense(brain), always_dense(read_voltages), arrivals(brain.delay),
          releases(brain.refractory), status(brain.cells), noise_keys(brain.noisy_cell.size),
          kick_keys(brain.random_cell.size), draws(brain.noisy_cell.size),
          is_kicked(whole_blocks(brain.random_cell.size)), kicked(is_kicked.size() + 1) {
#ifdef __SSE2__
        __builtin_ia32_ldmxcsr(__builtin_ia32_stmxcsr() | 0x8040);  // g decays into denormals, which are slow
#endif
    }

    void start(int64_t trial) {
        for (size_t k = 0; k < noise_keys.size(); k++) noise_keys[k] = clinc_bits(clinc_bits(brain.noisy_stream[k], trial), 0);
        for (size_t k = 0; k < kick_keys.size(); k++) kick_keys[k] = clinc_bits(clinc_bits(brain.random_stream[k], trial), 0);
        status.assign(brain.cells, {});
        arrivals.clear(), releases.clear();
        next_timed = next_switch = events = 0;
        lazy.load(0);
        is_dense = false;
        choose_path(0);
    }

    // `currents` has a value for each pool.
    void step(int64_t now, const double *currents) {
        for (; next_switch < brain.switch_step.size && brain.switch_step[next_switch] <= now; next_switch++) {
            Status &cell = status[brain.switch_cell[next_switch]];
            cell.driven += brain.switch_driven[next_switch], cell.silenced += brain.switch_silenced[next_switch];
        }
        is_dense ? step_on(dense, now, currents) : step_on(lazy, now, currents);
        if ((now + 1) % BETWEEN_CHOICES == 0) choose_path(now + 1);
    }

    // At the start of step `now`.
    double voltage(int32_t cell, int64_t now) const {
        return brain.rest[cell] + (now && status[cell].free_at >= now ? brain.reset[cell] : dense.u[cell]);
    }

private:
    static constexpr int64_t BETWEEN_CHOICES = 100;
    // What each takes more on the lazy path, in units of stepping one cell among all.
    static constexpr double PER_EVENT = 20, PER_AWAKE_CELL = 30;

    struct Status {
        int32_t free_at, driven, silenced;
    };
    struct Arrival {
        int64_t first, end;
        int32_t cell;
    };

    template <class Membranes> void step_on(Membranes &membranes, int64_t now, const double *currents) {
        for (const int32_t cell : releases.at(now)) membranes.reset(cell);
        releases.at(now).clear();

        above.clear();
        membranes.step(above, {noise_keys.data(), now});
        const auto push = [&](int32_t cell, double amount) {
            if (membranes.add(cell, amount) > brain.threshold[cell]) above.push_back(cell);
        };
        if (!membranes.adds_noise()) {
            normals(draws.data(), noise_keys.data(), now, draws.size());
            for (size_t k = 0; k < draws.size(); k++) push(brain.noisy_cell[k], brain.noisy_size[k] * draws[k]);
        }
        for (int64_t k = 0; k < brain.member_cell.size; k++) {
            const int32_t cell = brain.member_cell[k];
            if (const double current = currents[brain.member_pool[k]]) push(cell, (1 - brain.of_u[cell]) * current);
        }

        fired.clear();
        for (const int32_t cell : above) {  // noise or a current may have pulled it down again
            if (status[cell].free_at > now || !(membranes.add(cell, 0) > brain.threshold[cell])) continue;
            membranes.reset(cell);
            fire(cell, now);
        }
        deliver(membranes, now);
        kick(membranes, now);
    }

    // The release undoes all input from this step on, so it is also the reset.
    void fire(int32_t cell, int64_t now) {
        fired.push_back(cell);
        const int32_t held = status[cell].driven ? 0 : brain.refractory[cell];
        status[cell].free_at = now + (held ? held : 1);
        releases.at(status[cell].free_at).push_back(cell);
        for (int64_t bundle = brain.first_bundle[cell]; bundle < brain.first_bundle[cell + 1]; bundle++)
            arrivals.at(now + brain.delay[bundle]).push_back({brain.first_edge[bundle], brain.first_edge[bundle + 1], cell});
    }

    template <class Membranes> void deliver(Membranes &membranes, int64_t now) {
        std::vector<Arrival> &due = arrivals.at(now);
        for (size_t k = 0; k < due.size(); k++) {
            if (k + 1 < due.size()) prefetch(due[k + 1]);
            if (status[due[k].cell].silenced) continue;
            membranes.deliver(due[k].first, due[k].end, brain.synapse[due[k].cell]);
            events += due[k].end - due[k].first;
        }
        due.clear();
    }

    void prefetch(const Arrival &next) const {
        const int64_t end = next.end < next.first + 256 ? next.end : next.first + 256;
        for (int64_t edge = next.first; edge < end; edge += 16) {
            __builtin_prefetch(&brain.post[edge]);
            __builtin_prefetch(&brain.weight[edge]);
        }
    }

    template <class Membranes> void kick(Membranes &membranes, int64_t now) {
        const int64_t rows = brain.random_cell.size, *keys = kick_keys.data();
        const int64_t *first = brain.random_first.values, *last = brain.random_last.values;
        const double *chance = brain.random_chance.values;
        int32_t *marks = is_kicked.data();
        for (int64_t k = 0; k < rows; k++) marks[k] = (keyed_uniform(keys[k], now) < chance[k]) & (now >= first[k]) & (now < last[k]);
        list_spikes(marks, rows, kicked.data());
        const auto give = [&](int32_t cell) { membranes.add(cell, brain.kick[cell]); };
        for (int32_t k = 0; k < kicked[rows]; k++) give(brain.random_cell[kicked[k]]);
        for (; next_timed < brain.timed_step.size && brain.timed_step[next_timed] <= now; next_timed++) give(brain.timed_cell[next_timed]);
    }

    // From this trial's own activity, so that threads have no say. Changing takes a few steps' work.
    CLINC_OUTSIDE_THE_LOOP void choose_path(int64_t steps) {
        const double limit = brain.dense_from[0] * brain.cells * (is_dense ? 0.7 : 1);
        double work = PER_EVENT * events / BETWEEN_CHOICES + PER_AWAKE_CELL * (draws.size() + brain.member_cell.size);
        if (work < limit) work += PER_AWAKE_CELL * (is_dense ? dense.awake_count() : lazy.awake_count());
        const bool wanted = always_dense || work >= limit;
        if (wanted && !is_dense) lazy.store(dense.u, dense.g);
        if (!wanted && is_dense) lazy.load(steps, dense.u, dense.g);
        is_dense = wanted, events = 0;
    }

    const Brain &brain;
    Lazy lazy;
    Dense dense;
    bool always_dense, is_dense;
    Calendar<Arrival> arrivals;
    Calendar<int32_t> releases;
    std::vector<Status> status;
    std::vector<int64_t> noise_keys, kick_keys;
    std::vector<double> draws;
    CellList above, is_kicked, kicked;
    int64_t next_timed, next_switch, events;
};

}  // namespace clinc

#endif
