// What all trials of the model Cells share: the cells' parameters, the graph, and the kicks.
#ifndef CLINC_BRAIN_H
#define CLINC_BRAIN_H

#include <sys/mman.h>

#include <vector>

#include "files.h"

namespace clinc {

// A file of static_arrays/, mapped, so that only the edges that carry a spike are ever read.
template <class T> struct Mapped {
    CLINC_OUTSIDE_THE_LOOP Mapped(const char *name) {
        File file("rb", "static_arrays/", name);
        std::fseek(file, 0, SEEK_END);
        size = std::ftell(file) / sizeof(T);
        void *memory = size ? mmap(nullptr, size * sizeof(T), PROT_READ, MAP_SHARED, fileno(file), 0) : nullptr;
        file.require(memory != MAP_FAILED);
        values = static_cast<const T *>(memory);
    }
    const T &operator[](int64_t k) const { return values[k]; }

    const T *values;
    int64_t size;
};

// What some steps without input do: u <- of_u*u + g_to_u*g and g <- of_g*g, where u is V - rest.
struct Decay {
    double of_u, g_to_u, of_g;

    Decay then(const Decay &next) const {
        return {next.of_u * of_u, next.of_u * g_to_u + next.g_to_u * of_g, next.of_g * of_g};
    }
};

struct Brain {
    // By cell. Levels are relative to rest. Cells of one kind have the same two time constants.
    Mapped<double> rest{"rest"}, threshold{"threshold"}, reset{"reset"}, kick{"kick"}, synapse{"synapse"};
    Mapped<double> of_u{"of_u"}, g_to_u{"g_to_u"}, of_g{"of_g"};
    Mapped<double> peak{"peak"};  // by kind: the most that u ever gains from a unit of g
    Mapped<int32_t> refractory{"refractory"}, kind{"kind"}, first_of_kind{"first_of_kind"};
    const int64_t cells = rest.size;

    // A bundle is the edges of one cell that have one delay.
    Mapped<int64_t> first_bundle{"first_bundle"}, first_edge{"first_edge"};
    Mapped<int32_t> delay{"delay"}, post{"post"};
    Mapped<Weight> weight{"weight"};

    Mapped<int32_t> noisy_cell{"noisy_cell"};
    Mapped<int64_t> noisy_stream{"noisy_stream"};
    Mapped<double> noisy_size{"noisy_size"};

    Mapped<int32_t> random_cell{"random_cell"};
    Mapped<int64_t> random_stream{"random_stream"}, random_first{"random_first"}, random_last{"random_last"};
    Mapped<double> random_chance{"random_chance"};

    // In the order of their steps. A switch adds to the counts of what drives and silences a cell.
    Mapped<int32_t> timed_cell{"timed_cell"}, switch_cell{"switch_cell"};
    Mapped<int64_t> timed_step{"timed_step"}, switch_step{"switch_step"};
    Mapped<int32_t> switch_driven{"switch_driven"}, switch_silenced{"switch_silenced"};

    // In the order of the cells. A pool shares one current, and a controller reads its mean rate.
    Mapped<int32_t> member_cell{"member_cell"}, member_pool{"member_pool"}, first_member{"first_member"};
    Mapped<double> member_rate{"member_rate"};

    // Work on a step, in units of stepping one cell among all, from which that is the faster way.
    Mapped<double> dense_from{"dense_from"};

    const int64_t tabulated = table_length();
    std::vector<Decay> table;  // [kind][steps]

    Brain() {
        for (int64_t k = 0; k < first_of_kind.size; k++) {
            table.push_back({1, 0, 1});
            for (int64_t n = 1; n < tabulated; n++) table.push_back(table.back().then(one_step(first_of_kind[k])));
        }
    }

    Decay one_step(int32_t cell) const { return {of_u[cell], g_to_u[cell], of_g[cell]}; }

    // By squaring, and not by exp, whose last bit depends on the library.
    __attribute__((noinline)) Decay many_steps(int32_t of_kind, int64_t steps) const {
        Decay total = {1, 0, 1};
        for (Decay power = table[of_kind * tabulated + 1]; steps; steps >>= 1, power = power.then(power))
            if (steps & 1) total = total.then(power);
        return total;
    }

private:
    int64_t table_length() const {
        const int64_t share = (1 << 18) / first_of_kind.size;
        return share < 2 ? 2 : share > 1 << 14 ? 1 << 14 : share;
    }
};

}  // namespace clinc

#endif
