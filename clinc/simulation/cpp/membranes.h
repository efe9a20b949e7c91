// Two ways to hold the cells' state. Both take a step, list the cells above threshold, and take
// input. Neither knows of refractory cells, which run on and are overwritten when they are free.
#ifndef CLINC_MEMBRANES_H
#define CLINC_MEMBRANES_H

#include "brain.h"
#include "bulk.h"

namespace clinc {

typedef std::vector<int32_t> CellList;

struct Noise {
    const int64_t *keys;  // of the noisy cells
    int64_t step;
};

// Input lands anywhere in a state, and in large pages its address is found sooner.
template <class T> T *allocate_state(size_t count) {
    constexpr size_t PAGE = 1 << 21;
    const size_t bytes = count * sizeof(T), rounded = (bytes + PAGE - 1) / PAGE * PAGE;
    if (bytes < PAGE / 8) return static_cast<T *>(allocate(bytes));
    void *memory;
    if (posix_memalign(&memory, PAGE, rounded)) fail("memory");
#ifdef MADV_HUGEPAGE
    madvise(memory, rounded, MADV_HUGEPAGE);
#endif
    return static_cast<T *>(memory);
}

// Whether a cell could reach threshold with no more input. u rises only towards g.
inline bool may_fire(double u, double g, double threshold, double peak) {
    return (u > threshold) | (threshold < 0) | ((g > threshold) & ((u > 0 ? u : 0) + peak * g > threshold));
}

// Steps only the cells that may fire. The others catch up in closed form when input reaches them.
class Lazy {
public:
    Lazy(const Brain &brain) : brain(brain), records(allocate_state<Record>(brain.cells)) {}

    // Take over a state after so many steps; without one, that of rest.
    void load(int64_t steps, const double *u = nullptr, const double *g = nullptr) {
        done = steps;
        awake.clear();
        for (int32_t cell = 0; cell < brain.cells; cell++) {
            records[cell] = {u ? u[cell] : 0, g ? g[cell] : 0, brain.threshold[cell], done, brain.kind[cell]};
            wake_if_needed(cell);
        }
    }

    void store(double *u, double *g) {
        for (int32_t cell = 0; cell < brain.cells; cell++) u[cell] = current(cell).u, g[cell] = records[cell].g;
    }

    bool adds_noise() const { return false; }

    void step(CellList &above, const Noise &) {
        done++;
        size_t kept = 0;
        for (const int32_t cell : awake) {
            Record &record = current(cell);
            const double threshold = brain.threshold[cell];
            if (record.u > threshold) above.push_back(cell);
            if (may_fire(record.u, record.g, threshold, brain.peak[record.kind])) awake[kept++] = cell;
            else record.wake_above = threshold;
        }
        awake.resize(kept);
    }

    void deliver(int64_t first, int64_t end, double size) {
        const int32_t *post = brain.post.values;
        const Weight *weight = brain.weight.values;
        const Lookup lookup = {brain, brain.table.data(), brain.tabulated, done};
        Record *all = records;
        for (int64_t edge = first; edge < end && edge < first + AHEAD; edge++) __builtin_prefetch(all + post[edge], 1);
        for (int64_t edge = first; edge < end; edge++) {
            if (edge + AHEAD < end) __builtin_prefetch(all + post[edge + AHEAD], 1);
            Record &record = lookup.advanced(all[post[edge]]);
            record.g += weight[edge] * size;
            if (__builtin_expect(record.g > record.wake_above, 0)) wake_if_needed(post[edge]);
        }
    }

    double add(int32_t cell, double amount) {
        const double u = current(cell).u += amount;
        wake_if_needed(cell);
        return u;
    }

    void reset(int32_t cell) {
        Record &record = records[cell];
        record.u = brain.reset[cell], record.g = 0, record.done = done;
    }

    size_t awake_count() const { return awake.size(); }

private:
    static constexpr int64_t AHEAD = 32;  // edges whose records are fetched before their turn

    // Half a line of the processor's cache. `wake_above` is the threshold, or infinite if awake.
    struct alignas(32) Record {
        double u, g, wake_above;
        int32_t done, kind;
    };

    // Copies that the compiler can keep in registers while it writes to records.
    struct Lookup {
        const Brain &brain;
        const Decay *table;
        int64_t length;
        int32_t done;

        Record &advanced(Record &record) const {
            const int64_t steps = done - record.done;
            const Decay decay = __builtin_expect(steps < length, 1) ? table[record.kind * length + steps] : brain.many_steps(record.kind, steps);
            record.u = decay.of_u * record.u + decay.g_to_u * record.g;
            record.g *= decay.of_g;
            record.done = done;
            return record;
        }
    };

    Record &current(int32_t cell) { return Lookup{brain, brain.table.data(), brain.tabulated, done}.advanced(records[cell]); }

    void wake_if_needed(int32_t cell) {
        Record &record = records[cell];
        if (!may_fire(record.u, record.g, record.wake_above, brain.peak[record.kind])) return;
        record.wake_above = __builtin_inf();
        awake.push_back(cell);
    }

    const Brain &brain;
    Record *const records;
    CellList awake;
    int32_t done = 0;
};

// Steps every cell, in vectors.
class Dense {
public:
    Dense(const Brain &brain)
        : u(allocate_state<double>(2 * whole_blocks(brain.cells))), g(u + whole_blocks(brain.cells)),
          brain(brain), alike(brain.first_of_kind.size == 1) {
        for (int32_t cell = 0; cell < brain.cells; cell++) alike &= brain.threshold[cell] == brain.threshold[0];
    }

    // Whether a step also adds the noise, which it does if every cell has some.
    bool adds_noise() const { return brain.noisy_cell.size == brain.cells; }

    void step(CellList &above, const Noise &noise) {
        if (adds_noise()) alike ? step_with<0, true>(above, noise) : step_with<1, true>(above, noise);
        else alike ? step_with<0, false>(above, noise) : step_with<1, false>(above, noise);
    }

    void deliver(int64_t first, int64_t end, double size) {
        const int32_t *post = brain.post.values;
        const Weight *weight = brain.weight.values;
        double *to = g;
        for (int64_t edge = first; edge < end; edge++) to[post[edge]] += weight[edge] * size;
    }

    double add(int32_t cell, double amount) { return u[cell] += amount; }

    void reset(int32_t cell) { u[cell] = brain.reset[cell], g[cell] = 0; }

    size_t awake_count() const {
        size_t count = 0;
        for (int32_t cell = 0; cell < brain.cells; cell++)
            count += may_fire(u[cell], g[cell], brain.threshold[cell], brain.peak[brain.kind[cell]]);
        return count;
    }

    double *const u, *const g;

private:
    static constexpr int64_t CHUNK = 64;

    // With a STRIDE of zero, every cell reads the parameters of the first.
    template <int STRIDE, bool NOISY> void step_with(CellList &above, const Noise &noise) {
        const int64_t whole = brain.cells / CHUNK * CHUNK;
        for (int64_t first = 0; first < whole; first += CHUNK) step_some<STRIDE, NOISY>(first, CHUNK, above, noise);
        step_some<STRIDE, NOISY>(whole, brain.cells - whole, above, noise);
    }

    template <int STRIDE, bool NOISY>
    __attribute__((always_inline)) void step_some(int64_t first, int64_t count, CellList &above, const Noise &noise) {
        alignas(64) double draws[CHUNK];
        if (NOISY) normals(draws, noise.keys + first, noise.step, count);
        const double *size = NOISY ? &brain.noisy_size[first] : nullptr;
        const double *of_u = &brain.of_u[0] + STRIDE * first, *g_to_u = &brain.g_to_u[0] + STRIDE * first;
        const double *of_g = &brain.of_g[0] + STRIDE * first, *threshold = &brain.threshold[0] + STRIDE * first;
        const Decay shared = brain.one_step(0);
        const double level = brain.threshold[0];
        double *us = u + first, *gs = g + first;
        int64_t any = 0;
        CLINC_INDEPENDENT
        for (int64_t k = 0; k < count; k++) {
            const Decay decay = STRIDE ? Decay{of_u[k], g_to_u[k], of_g[k]} : shared;
            double next = decay.of_u * us[k] + decay.g_to_u * gs[k];
            if (NOISY) next += size[k] * draws[k];
            us[k] = next, gs[k] *= decay.of_g;
            any |= next > (STRIDE ? threshold[k] : level) ? -1 : 0;
        }
        if (!any) return;
        for (int64_t k = 0; k < count; k++)
            if (us[k] > threshold[STRIDE * k]) above.push_back(first + k);
    }

    const Brain &brain;
    bool alike;
};

}  // namespace clinc

#endif
