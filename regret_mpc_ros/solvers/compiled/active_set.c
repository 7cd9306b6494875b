/* Minimise |y|² subject to A y <= b, by a dual active-set method (Goldfarb and Idnani, 1983).
 *
 * The active rows are kept as L Q, where L is lower triangular and Q has orthonormal rows. The
 * nearest y on them is Q't with L t = b, and its multipliers solve L'λ = -t. Any λ >= 0 is a valid
 * start whatever b is. So a call goes on from where the last one ended, and can end at will. */

#include "kernels.h"

static const double DEPENDENT = 1e-11; /* The share of a row that must be new for it to be added. */
static const double NIL = 1e-13;       /* A shorter row counts as zero. */
static const double CALL = 20, PRODUCT = 0.2; /* The work of a loop, and of each of its terms. */

/* What is kept between calls, beside the arrays. */
typedef struct { int is_measured, fixed, active, suspects; } Counts;

/* One call, and the parts of the workspace, which begins as zeros. */
typedef struct {
    const double *A, *b;
    int rows, columns, fixed, n; /* The first `fixed` unknowns stay zero, and n are free. */
    int most;                    /* the room for active rows */
    double tolerance, work, spent;
    double *whole_y, *y; /* all unknowns, and the free ones */
    Counts *count;
    double *lambda, *t, *scratch, *Q, *L; /* by active row; Q has n columns, and L has `most` */
    double *norms;
    int *active, *suspects; /* lists of rows; a suspect was broken when it was last looked at */
    int *ends, *is_active;  /* by row; only zeros follow a row's end */
} Set;

static long most_active(long rows, long columns) { return (rows < columns ? rows : columns) + 1; }

long workspace_length(long rows, long columns) {
    long most = most_active(rows, columns), ints = 4 + most + 3 * rows;
    return most * (3 + columns + most) + rows + (ints + 1) / 2;
}

int qp_fits(const Qp *qp) {
    long rows = qp->multipliers.length, columns = qp->y.length;
    return qp->A.length == rows * columns &&
           qp->workspace.length == workspace_length(rows, columns);
}

static inline void lay_out(Set *s, double *workspace) {
    long most = s->most = most_active(s->rows, s->columns);
    s->n = s->columns - s->fixed, s->y = s->whole_y + s->fixed;
    s->lambda = workspace, s->t = s->lambda + most, s->scratch = s->t + most;
    s->norms = s->scratch + most, s->Q = s->norms + s->rows, s->L = s->Q + most * s->columns;
    s->count = (Counts *)(s->L + most * most), s->active = (int *)(s->count + 1);
    s->suspects = s->active + most, s->ends = s->suspects + s->rows;
    s->is_active = s->ends + s->rows;
}

static inline double dot(Set *s, const double *a, const double *b, int n) {
    double sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    s->spent += CALL + PRODUCT * n;
    return sum;
}

static inline void add(Set *s, double *restrict to, double factor, const double *from, int n) {
    for (int i = 0; i < n; i++) to[i] += factor * from[i];
    s->spent += CALL + PRODUCT * n;
}

static inline void rotate(Set *s, double *a, double *b, int n, int step, double cos, double sin) {
    for (int i = 0; i < n * step; i += step) {
        double first = a[i];
        a[i] = cos * first + sin * b[i], b[i] = cos * b[i] - sin * first;
    }
    s->spent += CALL + 4 * PRODUCT * n;
}

static inline const double *row_of(Set *s, int i) { return s->A + (size_t)i * s->columns; }
static inline double *in_L(Set *s, int j) { return s->L + (size_t)j * s->most; }
static inline double *in_Q(Set *s, int j) { return s->Q + (size_t)j * s->n; }

/* A little is added to each bound, so that a feasible set of one point survives rounding. */
static inline double bound(Set *s, int i) { return s->b[i] + s->tolerance / 5; }

/* Note each row's norm, and where its last zeros begin: a plan cannot change its own past. */
static inline void measure(Set *s) {
    for (int i = 0; i < s->rows; i++) {
        const double *a = row_of(s, i);
        int end = s->columns;
        while (end && a[end - 1] == 0) end--;
        s->ends[i] = end, s->norms[i] = sqrt(dot(s, a, a, end));
    }
    s->count->is_measured = 1, s->spent = 0;
}

/* Overwrite x with the r that solves L'r = x. */
static inline void solve_backwards(Set *s, double *x) {
    for (int j = s->count->active - 1; j >= 0; j--)
        add(s, x, -(x[j] /= in_L(s, j)[j]), in_L(s, j), j);
}

/* Take out the j-th active row, and make L triangular again by Givens rotations. */
static inline void release(Set *s, int j) {
    int count = --s->count->active;
    s->is_active[s->active[j]] = 0;
    for (int i = j; i < count; i++) {
        s->active[i] = s->active[i + 1], s->lambda[i] = s->lambda[i + 1];
        memcpy(in_L(s, i), in_L(s, i + 1), (i + 2) * sizeof(double));
    }
    for (; j < count; j++) {
        double *pair = in_L(s, j) + j, length = sqrt(pair[0] * pair[0] + pair[1] * pair[1]);
        double cos = pair[0] / length, sin = pair[1] / length;
        rotate(s, pair, pair + 1, count - j, s->most, cos, sin);
        rotate(s, in_Q(s, j), in_Q(s, j + 1), s->n, 1, cos, sin);
    }
}

static inline void release_all(Set *s) {
    while (s->count->active) release(s, s->count->active - 1);
}

/* Go from λ towards λ - longest * away. If a multiplier reaches 0, stop and release its row.
 * Return the distance gone. */
static inline double advance(Set *s, const double *away, double longest) {
    int first = -1;
    for (int j = 0; j < s->count->active; j++)
        if (away[j] > 0 && s->lambda[j] < longest * away[j])
            longest = s->lambda[j] / away[j], first = j;
    for (int j = 0; j < s->count->active && longest < INFINITY; j++) {
        double left = s->lambda[j] - longest * away[j];
        s->lambda[j] = left > 0 ? left : 0;
    }
    if (first >= 0) release(s, first);
    return longest;
}

/* Release rows until all that are left push on y, and put y on them. */
static inline void settle(Set *s) {
    int count;
    do {
        count = s->count->active;
        for (int j = 0; j < count; j++)
            s->t[j] = (bound(s, s->active[j]) - dot(s, in_L(s, j), s->t, j)) / in_L(s, j)[j];
        memcpy(s->scratch, s->t, count * sizeof(double));
        solve_backwards(s, s->scratch);
        for (int j = 0; j < count; j++) s->scratch[j] += s->lambda[j]; /* the old λ less the new */
        advance(s, s->scratch, 1);
    } while (s->count->active < count);
    memset(s->y, 0, s->n * sizeof(double));
    for (int j = 0; j < count; j++) add(s, s->y, s->t[j], in_Q(s, j), s->n);
}

/* Write row i as the next row of L times Q, by Gram and Schmidt twice. Say whether it is new. */
static inline int orthogonalise(Set *s, int i) {
    int count = s->count->active;
    double *q = in_Q(s, count), *parts = in_L(s, count);
    memcpy(q, row_of(s, i) + s->fixed, s->n * sizeof(double));
    memset(parts, 0, count * sizeof(double));
    double whole = sqrt(dot(s, q, q, s->n)), left = whole, before = 0;
    for (int pass = 0; pass < 2 && (!pass || left < before / 10); pass++) {
        for (int j = 0; j < count; j++) s->scratch[j] = dot(s, in_Q(s, j), q, s->n);
        for (int j = 0; j < count; j++) add(s, q, -s->scratch[j], in_Q(s, j), s->n);
        add(s, parts, 1, s->scratch, count);
        before = left, left = sqrt(dot(s, q, q, s->n));
    }
    if (count == s->n || !(whole > NIL && left > DEPENDENT * whole)) return 0;
    for (int k = 0; k < s->n; k++) q[k] *= 1 / left;
    parts[count] = left;
    return 1;
}

/* Make row i active. If it depends on the others, one of them must give way, or no y exists. */
static inline int take_in(Set *s, int i) {
    double lambda = 0;
    while (!orthogonalise(s, i)) {
        memcpy(s->scratch, in_L(s, s->count->active), s->count->active * sizeof(double));
        solve_backwards(s, s->scratch);
        for (int j = 0; j < s->count->active; j++)
            if (s->scratch[j] * s->norms[s->active[j]] < DEPENDENT * s->norms[i]) s->scratch[j] = 0;
        if (!((lambda += advance(s, s->scratch, INFINITY)) < INFINITY)) return 0;
    }
    s->lambda[s->count->active] = lambda, s->active[s->count->active++] = i, s->is_active[i] = 1;
    return 1;
}

/* Keep the suspects that y breaks, and return the one that it is furthest from, or -1. */
static inline int worst_suspect(Set *s) {
    double furthest = 0, length = sqrt(dot(s, s->y, s->y, s->n));
    int worst = -1, kept = 0;
    for (int k = 0; k < s->count->suspects; k++) {
        int i = s->suspects[k];
        if (s->is_active[i] || s->b[i] >= s->norms[i] * length) continue;
        double excess = dot(s, row_of(s, i), s->whole_y, s->ends[i]) - s->b[i];
        if (!(excess > s->tolerance)) continue;
        s->suspects[kept++] = i;
        if (excess > furthest * s->norms[i]) furthest = excess / s->norms[i], worst = i;
    }
    s->spent += s->count->suspects, s->count->suspects = kept;
    return worst;
}

/* Few rows are ever broken, so all are looked at only when the known ones have been mended. */
static inline int worst_row(Set *s) {
    int worst = worst_suspect(s);
    if (worst >= 0) return worst;
    for (int i = 0; i < s->rows; i++) s->suspects[i] = i;
    s->count->suspects = s->rows;
    return worst_suspect(s);
}

/* Say whether y lies on the active rows. Rounding can gather in L and Q over many calls, and a
 * huge bound is all rounding. */
static inline int is_exact(Set *s) {
    for (int j = 0; j < s->count->active; j++) {
        int i = s->active[j];
        double excess = dot(s, row_of(s, i), s->whole_y, s->ends[i]) - s->b[i];
        if (!(fabs(excess) + 1e-16 * fabs(s->b[i]) <= 2 * s->tolerance)) return 0;
    }
    return 1;
}

/* Mend broken rows until none is left, and at least one whatever the work. */
static inline Outcome iterate(Set *s, int *worst) {
    for (int mended = 0; mended < 100 + 20 * s->most; mended++) {
        settle(s);
        if ((*worst = worst_row(s)) < 0) return (Outcome){.solved = is_exact(s)};
        if (mended && s->spent >= s->work) return (Outcome){.cut_off = is_exact(s)};
        if (!take_in(s, *worst)) break;
    }
    return (Outcome){0};
}

/* `WarmQp.solve` of warm_qp.py. A row is mended once it is broken by `tolerance`, and a solution
 * breaks none by twice that. */
WIDE_VECTORS
Outcome least_distance(const Qp *qp, const double *b, int fixed, double tolerance, double work) {
    Set set = {qp->A.at, b, qp->multipliers.length, qp->y.length, fixed}, *s = &set;
    s->tolerance = tolerance, s->work = work, s->whole_y = qp->y.at;
    lay_out(s, qp->workspace.at);
    if (!s->count->is_measured) measure(s);
    int broken = 0, spoilt = 0, worst = -1;
    for (int i = 0; i < s->rows; i++) broken |= b[i] < -tolerance, spoilt |= isnan(b[i]);
    if (!broken || s->count->fixed != fixed) release_all(s), s->count->fixed = fixed;
    for (int j = s->count->active - 1; j >= 0; j--)
        if (!isfinite(b[s->active[j]])) release(s, j);
    memset(qp->y.at, 0, s->columns * sizeof(double));
    memset(qp->multipliers.at, 0, s->rows * sizeof(double));
    if (spoilt) return (Outcome){0};
    Outcome outcome = broken ? iterate(s, &worst) : (Outcome){.solved = 1};
    if (!outcome.solved && worst < 0) { /* It was only inexact, so try a fresh factorisation. */
        release_all(s);
        outcome = iterate(s, &worst);
    }
    for (int j = 0; j < s->count->active; j++) qp->multipliers.at[s->active[j]] = 2 * s->lambda[j];
    if (!outcome.solved && !outcome.cut_off) {
        release_all(s);
        if (worst >= 0) qp->multipliers.at[worst] = 1;
    }
    outcome.spent = s->spent;
    return outcome;
}
