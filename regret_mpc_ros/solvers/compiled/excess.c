/* The two projections of the splitting method. projection/excess.py says what they compute. */

#include "kernels.h"

enum { LANES = 16 };
typedef float Vector[MAX_SIDE];

static inline float dot(const float *a, const float *b, int n) {
    float sum = 0;
#pragma omp simd reduction(+ : sum)
    for (int i = 0; i < n; i++) sum += a[i] * b[i];
    return sum;
}

static inline void add(float *restrict to, float factor, const float *restrict from, int n) {
    for (int i = 0; i < n; i++) to[i] += factor * from[i];
}

/* Reduce the symmetric A to the diagonal d and the entries e above it, where e[0] is zero.
 * Row j of A becomes the v of Householder's j-th reflection, I - v v'. */
static inline void tridiagonalise(Vector *A, int n, int width, float *d, float *e) {
    e[0] = 0;
    for (int j = 0; j < n; j++) {
        float *v = A[j];
        d[j] = v[j];
        memset(v, 0, (j + 1) * sizeof *v);
        if (j + 1 == n) break;
        float length = sqrtf(dot(v, v, width));
        e[j + 1] = -copysignf(length, v[j + 1]);
        float scale = length > 1e-15f ? 1 / sqrtf(length * (length + fabsf(v[j + 1]))) : 0;
        v[j + 1] -= e[j + 1];
        Vector p = {0};
        for (int i = 0; i < width; i++) v[i] *= scale;
        for (int i = j + 1; i < n; i++) add(p, v[i], A[i], width);
        add(p, -dot(p, v, width) / 2, v, width);
        for (int i = j + 1; i < n; i++) {
            float vi = v[i], pi = p[i];
#pragma omp simd
            for (int l = 0; l < width; l++) A[i][l] -= vi * p[l] + pi * v[l];
        }
    }
}

/* Count the eigenvalues above each of the points first + lane * step, by Sturm's signs. */
static inline void count(const float *d, const float *e, int n, float first, float step,
                         int *above) {
    float pivot[LANES];
    for (int lane = 0; lane < LANES; lane++) pivot[lane] = 1, above[lane] = 0;
    for (int i = 0; i < n; i++) {
#pragma omp simd
        for (int lane = 0; lane < LANES; lane++) {
            float next = d[i] - (first + lane * step) - e[i] * e[i] / pivot[lane];
            pivot[lane] = next + copysignf(1e-20f, next);
            above[lane] += pivot[lane] > 0;
        }
    }
}

/* Return the eigenvalue that has `rank` others above it. It lies between 1 and `high`. */
static inline float eigenvalue(const float *d, const float *e, int n, int rank, float high) {
    float low = 1, step = high - low;
    while (step > 2e-7f * low) {
        int above[LANES], lane = 0;
        count(d, e, n, low, step /= LANES, above);
        while (lane + 1 < LANES && above[lane + 1] > rank) lane++;
        low += lane * step;
    }
    return low;
}

/* Return a scrambled number in [-1, 1]. A repeated eigenvalue needs independent first guesses. */
static inline float noise(uint32_t index) {
    for (int round = 0; round < 3; round++) index *= 2654435761u, index ^= index >> 15;
    return index / 2147483648.0f - 1;
}

/* Find vectors[rank], orthogonal to the earlier ones, by inverse iteration. */
static inline void eigenvector(const float *d, const float *e, int n, int rank, double value,
                               Vector *vectors) {
    double inverse[MAX_SIDE], x[MAX_SIDE];
    float *vector = vectors[rank];
    for (int i = 0; i < n; i++) {
        double pivot = d[i] - value - (i ? (double)e[i] * e[i] * inverse[i - 1] : 0);
        inverse[i] = 1 / (fabs(pivot) > 1e-10 ? pivot : 1e-10);
        vector[i] = noise(rank * MAX_SIDE + i + 1);
    }
    for (int round = 0; round < 3; round++) {
        x[0] = vector[0] * inverse[0];
        for (int i = 1; i < n; i++) x[i] = (vector[i] - e[i] * x[i - 1]) * inverse[i];
        for (int i = n - 1; i > 0; i--) x[i - 1] -= e[i] * inverse[i - 1] * x[i];
        for (int i = 0; i < n; i++) vector[i] = (float)x[i];
        for (int twice = 0; twice < 2; twice++)
            for (int j = 0; j < rank; j++) add(vector, -dot(vector, vectors[j], n), vectors[j], n);
        float scale = 1 / sqrtf(dot(vector, vector, n));
        for (int i = 0; i < n; i++) vector[i] *= scale;
    }
}

/* Take the share 1 - 1 / σ of S along each singular vector whose σ is above 1. gram is S S'. */
WIDE_VECTORS
void over_ball(const float *S, const float *gram, float *out, int n, int c) {
    Vector A[MAX_SIDE], vectors[MAX_SIDE], d, e, u;
    int width = (n + LANES - 1) / LANES * LANES, above[LANES];
    float trace = 0;
    for (int i = 0; i < n; i++) {
        memset(A[i], 0, sizeof A[i]);
        memcpy(A[i], gram + i * n, n * sizeof *gram);
        trace += A[i][i];
    }
    memset(out, 0, (size_t)n * c * sizeof *out);
    if (!isfinite(trace)) return;
    tridiagonalise(A, n, width, d, e);
    count(d, e, n, 1, 0, above);
    for (int rank = 0; rank < above[0]; rank++) {
        float square = eigenvalue(d, e, n, rank, 1.001f * trace), share = 1 - 1 / sqrtf(square);
        eigenvector(d, e, n, rank, square, vectors);
        memset(u, 0, sizeof u);
        memcpy(u, vectors[rank], n * sizeof *u);
        for (int j = n - 2; j >= 0; j--) add(u, -dot(A[j], u, width), A[j], width);
        for (int start = 0; start < c; start += MAX_SIDE) { /* out += share u u'S */
            int length = c - start < MAX_SIDE ? c - start : MAX_SIDE;
            Vector seen = {0};
            for (int i = 0; i < n; i++) add(seen, share * u[i], S + i * c + start, length);
            for (int i = 0; i < n; i++) add(out + i * c + start, u[i], seen, length);
        }
    }
}

/* Newton's method on the threshold rises to it in finitely many steps (Michelot). */
WIDE_VECTORS
void over_rows(const float *rows, const float *bounds, float *out, int n, int c) {
    for (int i = 0; i < n; i++, rows += c, out += c) {
        float threshold, next = 0;
        do {
            float sum = rows[0] - bounds[i], terms = 1;
            threshold = next;
#pragma omp simd reduction(+ : sum, terms)
            for (int j = 1; j < c; j++) {
                float size = fabsf(rows[j]), counts = size > threshold;
                sum += counts * size, terms += counts;
            }
            next = sum / terms;
        } while (next > threshold);
        out[0] = threshold;
        for (int j = 1; j < c; j++)
            out[j] = rows[j] > threshold ? threshold : rows[j] < -threshold ? -threshold : rows[j];
    }
}
