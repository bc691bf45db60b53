/* The adaptive loop with the "steady" rule, and one RK4 step for each 1 s tick.
 *
 * It uses all that is known of this one loop: H = I, R = r·I, symmetric covariances, constants folded by the
 * compiler, and levels that never meet, run dry or overflow. */
#include <math.h>

#define WINDOW 30
#define AREA 0.0154
#define PIPE (5e-5 * sqrt(2 * 9.81) / AREA)
#define PUMP (1.2e-4 / AREA)
#define GAIN 0.05
#define R (0.005 * 0.005)
#define EACH(i) for (int i = 0; i < 3; i++)
#define LOWER(i, j) EACH(i) for (int j = 0; j <= i; j++)

static inline double root(double head) { return copysign(sqrt(fabs(head)), head); }

static inline double pump(double rate) { return rate < 0 ? 0 : rate > PUMP ? PUMP : rate; }

/* dh/dt, where u is the pumps' flow over the area. */
static inline void slope(const double h[3], const double u[2], double dh[3]) {
    double q13 = 0.5 * PIPE * root(h[0] - h[2]), q32 = 0.5 * PIPE * root(h[2] - h[1]);
    dh[0] = u[0] - q13;
    dh[1] = u[1] + q32 - 0.675 * PIPE * root(h[1]);
    dh[2] = q13 - q32;
}

static inline void rk4(double h[3], const double u[2]) {
    double k1[3], k2[3], k3[3], k4[3], at[3];
    slope(h, u, k1);
    EACH(i) at[i] = h[i] + 0.5 * k1[i];
    slope(at, u, k2);
    EACH(i) at[i] = h[i] + 0.5 * k2[i];
    slope(at, u, k3);
    EACH(i) at[i] = h[i] + k3[i];
    slope(at, u, k4);
    EACH(i) h[i] += (k1[i] + 2 * (k2[i] + k3[i]) + k4[i]) * (1.0 / 6);
}

/* K = P·(P + R)⁻¹, which is symmetric here. The corrected covariance is R·K. */
static inline void gain(double P[3][3], double K[3][3]) {
    double a = P[0][0] + R, b = P[1][0], c = P[2][0], d = P[1][1] + R, e = P[2][1], f = P[2][2] + R;
    double adjugate[3][3] = {{d * f - e * e, c * e - b * f, b * e - c * d},
                             {c * e - b * f, a * f - c * c, b * c - a * e},
                             {b * e - c * d, b * c - a * e, a * d - b * b}};
    double scale = 1 / (a * adjugate[0][0] + b * adjugate[1][0] + c * adjugate[2][0]);
    LOWER(i, j)
    K[i][j] = K[j][i] = (P[i][0] * adjugate[0][j] + P[i][1] * adjugate[1][j] + P[i][2] * adjugate[2][j]) * scale;
}

/* The filter predicts A·x + B·q + drift. `noise` and `levels` have a row for each tick. */
void run(long ticks, const double A[restrict 3][3], const double B[restrict 3][2], const double drift[restrict 3],
         const double noise[restrict][3], double levels[restrict][3]) {
    double h[3] = {0.4, 0.2, 0.3}, prior[3] = {0.9, 0.55, 0.5}, P[3][3] = {{10}, {0, 10}, {0, 0, 10}};
    double recent[WINDOW][3] = {{0}}, sum[3][3] = {{0}};
    for (long k = 0, slot = 0; k < ticks; k++, slot = slot + 1 < WINDOW ? slot + 1 : 0) {
        double K[3][3], AK[3][3], v[3], dx[3], x[3], drain[3];
        EACH(i) levels[k][i] = h[i];

        gain(P, K);
        EACH(i) v[i] = h[i] + noise[k][i] - prior[i];
        EACH(i) dx[i] = K[i][0] * v[0] + K[i][1] * v[1] + K[i][2] * v[2];
        EACH(i) x[i] = prior[i] + dx[i];

        /* A running sum, made afresh once a window so that the first, huge correction leaves no rounding. */
        LOWER(i, j) sum[i][j] += dx[i] * dx[j] - recent[slot][i] * recent[slot][j];
        EACH(i) recent[slot][i] = dx[i];
        if (slot == 0) {
            LOWER(i, j) sum[i][j] = 0;
            for (int n = 0; n < WINDOW; n++) LOWER(i, j) sum[i][j] += recent[n][i] * recent[n][j];
        }

        double r1 = k >= 250 && k < 1500 ? 0.45 : 0.4, r2 = k >= 1000 && k < 2250 ? 0.225 : 0.2;
        slope(x, (double[]){0, 0}, drain);
        double u[2] = {pump(GAIN * (r1 - x[0]) - drain[0]), pump(GAIN * (r2 - x[1]) - drain[1])};

        EACH(i) prior[i] = drift[i] + A[i][0] * x[0] + A[i][1] * x[1] + A[i][2] * x[2]
                           + AREA * (B[i][0] * u[0] + B[i][1] * u[1]);
        EACH(i) EACH(j) AK[i][j] = A[i][0] * K[0][j] + A[i][1] * K[1][j] + A[i][2] * K[2][j];
        LOWER(i, j) {
            double Q = k + 1 >= WINDOW ? sum[i][j] * (1.0 / WINDOW) : i == j ? 1e-12 : 0;
            P[i][j] = P[j][i] = R * (AK[i][0] * A[j][0] + AK[i][1] * A[j][1] + AK[i][2] * A[j][2]) + Q;
        }
        rk4(h, u);
    }
}
