// The limit for Cells: one trial of 1 s, written by hand for the default constants alone.
// g and u + g/3 each decay at one rate. Kept in units that shrink at those rates, they change only
// when input arrives, and need no record of when that was. With STEP_ALL set, for dense activity, it
// looks at every cell on every step; otherwise only at those that may fire.
#include <cmath>
#include <cstdint>
#include <cstdio>
#include <ctime>
#include <vector>

template <class T> std::vector<T> read(const char *name) {
    FILE *file = std::fopen(name, "rb");
    std::fseek(file, 0, SEEK_END);
    std::vector<T> values(std::ftell(file) / sizeof(T));
    std::rewind(file);
    std::fread(values.data(), sizeof(T), values.size(), file);
    return values;
}

struct Cell { double slow, fast; };
constexpr int STEPS = 10000, DELAY = 18, REFRACTORY = 22;

int main() {
    const auto first = read<int32_t>("first.bin"), post = read<int32_t>("post.bin");
    const auto count = read<int16_t>("count.bin");
    const auto kick_step = read<int32_t>("kick_step.bin"), kick_cell = read<int32_t>("kick_cell.bin");
    const int size = first.size() - 1;
    const auto began = std::clock();
    std::vector<Cell> cells((size + 63) / 64 * 64);
    std::vector<int32_t> free_at(size), awake, spikes, sent[32], freed[32];
    std::vector<char> driven(size), is_awake(size);
    for (int cell : kick_cell) driven[cell] = 1;
    const auto wake = [&](int cell) {
        if (!STEP_ALL && !is_awake[cell]) is_awake[cell] = 1, awake.push_back(cell);
    };
    size_t next_kick = 0;
    for (int now = 0; now < STEPS; now++) {
        const double slow = std::exp((now + 1) / 200.0), fast = std::exp((now + 1) / 50.0);
        const double per_slow = 1 / slow, per_fast = 1 / fast;
        const auto may_fire = [&](const Cell &cell) {
            const double g = cell.fast * per_fast, u = cell.slow * per_slow - g / 3;
            return (u > 7) | ((g > 7) & ((u > 0 ? u : 0) + 0.1575 * g > 7));
        };
        for (int cell : freed[now % 32]) cells[cell] = {0, 0};
        freed[now % 32].clear();
        const double share = slow * per_fast / 3, threshold = 7 * slow;
        const auto is_above = [&](const Cell &cell) { return cell.slow - share * cell.fast > threshold; };
        for (int block = 0; STEP_ALL && block < size; block += 64) {
            int64_t any = 0;
            for (int cell = block; cell < block + 64; cell++) any |= is_above(cells[cell]) ? -1 : 0;
            for (int cell = block; any && cell < block + 64; cell++)
                if (is_above(cells[cell])) awake.push_back(cell);
        }
        size_t kept = 0;
        for (int cell : awake) {
            if (is_above(cells[cell]) && free_at[cell] <= now) {
                free_at[cell] = now + (driven[cell] ? 1 : REFRACTORY);
                freed[free_at[cell] % 32].push_back(cell), sent[(now + DELAY) % 32].push_back(cell);
                spikes.push_back(now), spikes.push_back(cell);
                cells[cell] = {0, 0};
            }
            awake[kept] = cell, kept += is_awake[cell] = !STEP_ALL && may_fire(cells[cell]);
        }
        awake.resize(kept);
        const double to_slow = 0.275 / 3 * slow, to_fast = 0.275 * fast, level = 7 * fast;
        for (int source : sent[now % 32])
            for (int edge = first[source]; edge < first[source + 1]; edge += 16)
                __builtin_prefetch(&post[edge]), __builtin_prefetch(&count[edge]);
        for (int source : sent[now % 32])
            for (int edge = first[source], end = first[source + 1]; edge < end; edge++) {
                Cell &cell = cells[post[edge]];
                cell.slow += count[edge] * to_slow, cell.fast += count[edge] * to_fast;
                if (!STEP_ALL && cell.fast > level && may_fire(cell)) wake(post[edge]);
            }
        sent[now % 32].clear();
        for (; next_kick < kick_step.size() && kick_step[next_kick] == now; next_kick++)
            cells[kick_cell[next_kick]].slow += 68.75 * slow, wake(kick_cell[next_kick]);
    }
    std::printf("%g\n", double(std::clock() - began) / CLOCKS_PER_SEC);
    std::fwrite(spikes.data(), sizeof(int32_t), spikes.size(), std::fopen("spikes.bin", "wb"));
}
