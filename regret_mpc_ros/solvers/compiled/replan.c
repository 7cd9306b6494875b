/* The arithmetic of a usual replan. The Python that stands in for each kernel explains it. */

#include "kernels.h"

static inline double dot(const double *a, const double *b, long n) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (long i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* Return the least entry, which is NaN if any is. */
static inline double least_of(const double *a, long n) {
    double least = INFINITY, spoilt = 0;
#pragma omp simd reduction(min : least) reduction(+ : spoilt)
    for (long i = 0; i < n; i++) least = a[i] < least ? a[i] : least, spoilt += a[i] != a[i];
    return spoilt ? NAN : least;
}

/* out += x · map, where x is the parts one after another. */
static inline void accumulate(Array out, Array map, const Array *parts, int count) {
    double *restrict sum = out.at;
    for (const Array *x = parts; x < parts + count; x++)
        for (long j = 0; j < x->length; j++, map.at += out.length)
            if (x->at[j] != 0) /* Bounds that bind early leave the later inputs alone. */
                for (long i = 0; i < out.length; i++) sum[i] += x->at[j] * map.at[i];
}

static inline void multiply(Array out, Array map, const Array *parts, int count) {
    memset(out.at, 0, out.length * sizeof(double));
    accumulate(out, map, parts, count);
}

int product_fits(const Product *p) {
    long known = p->parts[0].length + p->parts[1].length + p->parts[2].length;
    return p->map.length == known * p->out.length;
}

/* The one product of control/plan_writer.py. */
WIDE_VECTORS
void add_product(const Product *p) { accumulate(p->out, p->map, p->parts, 3); }

/* `worst_direction` of certificate/secular.py. It turns b into w. */
static inline void worst_direction(Array b, const double *e, double sigma, Game *game) {
    for (int tries = 1;; tries++) {
        double level = game->level, energy = 0, gain = 0, slope = 0;
#pragma omp simd reduction(+ : energy, gain, slope)
        for (long i = 0; i < b.length; i++) {
            double inverse = 1 / (level - e[i]), w = b.at[i] * inverse;
            energy += w * w, gain += b.at[i] * w, slope += w * w * inverse;
        }
        double ratio = sqrt(energy) / sigma, following = level + (ratio - 1) * energy / slope;
        game->energy = energy, game->gain = gain;
        if (!(ratio > 1 + 1e-4 && following > level && tries < 100)) break;
        game->level = following;
    }
    for (long i = 0; i < b.length; i++) b.at[i] /= game->level - e[i];
}

int free_path_fits(const FreePath *p, long rows) {
    long known = p->pulls.length + p->feedforward.length;
    return p->pulls.length == p->q.length + p->e.length && 0 <= rows && rows <= p->results.length &&
           p->to_pull.length == p->q.length * p->pulls.length &&
           p->to_results.length == known * p->results.length;
}

/* `FreePath.play` of free_path.py. */
WIDE_VECTORS
Game free_plan(const FreePath *p, long rows, double sigma, double least) {
    Array w = {p->pulls.at + p->q.length, p->e.length};
    multiply(p->pulls, p->to_pull, &p->q, 1);
    Game game = {.calm = dot(p->q.at, p->pulls.at, p->q.length), .level = least};
    worst_direction(w, p->e.at, sigma, &game);
    multiply(p->results, p->to_results, (Array[]){p->q, w, p->feedforward}, 3);
    game.slack = least_of(p->results.at, rows);
    return game;
}

int pinning_fits(const Pinning *p) {
    long rows = p->slack.length, k = p->z.length;
    return qp_fits(&p->loose) && p->loose.multipliers.length == rows && p->loose.y.length == k &&
           qp_fits(&p->pinned) && p->pinned.multipliers.length == rows && p->pinned.y.length == k &&
           p->give.length == k && p->margins.length == rows && p->scratch.length >= rows &&
           p->on_plan.length == (p->q.length + k) * p->scratch.length;
}

/* `TwoQps._in_numpy` of two_qps.py. It moves z in place. The scratch has `slack` and `pull`. */
WIDE_VECTORS
Move pin_first_input(const Pinning *p, double tolerance) {
    long rows = p->slack.length, k = p->z.length;
    double *z = p->z.at, *slack = p->scratch.at, *pull = slack + rows, *y = p->loose.y.at;
    Array plan[] = {p->q, p->z};
    Move move = {0};
    for (long i = 0; i < rows; i++) slack[i] = p->slack.at[i] + p->margins.at[i];
    if (!least_distance(&p->loose, slack, 0, tolerance, INFINITY).solved) return move;
    move.qps_solved = 1, move.effort = dot(y, y, k) + 2 * dot(y, z, k);
    for (long i = 0; i < k; i++) z[i] += y[i];
    multiply(p->scratch, p->on_plan, plan, 2);
    if (!least_distance(&p->pinned, slack, 0, tolerance, INFINITY).solved) return move;
    y = p->pinned.y.at;
    for (long i = 0; i < k; i++) {
        double change = y[i] * p->give.at[i];
        z[i] += change, move.distance += p->give.at[i] < 1 ? change * change : 0;
    }
    if (dot(y, y, k) != 0) multiply(p->scratch, p->on_plan, plan, 2);
    move.qps_solved = 2, move.size = dot(z, z, k), move.slack = least_of(slack, rows);
    move.pull = dot(pull, pull, p->scratch.length - rows);
    return move;
}
