/* What the kernels share. Each takes its arrays as one struct, which module.c fills in order. */

#include <math.h>
#include <stdint.h>
#include <string.h>

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__)
#define WIDE_VECTORS __attribute__((flatten, target_clones("avx512f", "fma", "default")))
#else
#define WIDE_VECTORS
#endif

/* A contiguous array of doubles. A matrix is stored row by row. */
typedef struct { double *at; long length; } Array;

/* excess.c */
enum { MAX_SIDE = 96 };
void over_ball(const float *S, const float *gram, float *out, int n, int c);
void over_rows(const float *rows, const float *bounds, float *out, int n, int c);

/* active_set.c */
typedef struct { Array A, workspace, multipliers, y; } Qp;
typedef struct { int solved, cut_off; double spent; } Outcome;
long workspace_length(long rows, long columns);
int qp_fits(const Qp *qp);
Outcome least_distance(const Qp *qp, const double *b, int fixed, double tolerance, double work);

/* replan.c */
typedef struct { Array out, map, parts[3]; } Product;
int product_fits(const Product *p);
void add_product(const Product *p);

typedef struct { Array to_pull, to_results, e, pulls, q, feedforward, results; } FreePath;
typedef struct { double calm, level, energy, gain, slack; } Game;
int free_path_fits(const FreePath *path, long rows);
Game free_plan(const FreePath *path, long rows, double sigma, double least);

typedef struct { Qp loose, pinned; Array give, scratch, on_plan, margins, slack, q, z; } Pinning;
typedef struct { int qps_solved; double effort, distance, size, pull, slack; } Move;
int pinning_fits(const Pinning *p);
Move pin_first_input(const Pinning *p, double tolerance);
