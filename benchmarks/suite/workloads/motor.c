/* The two-rate motor, with one RK4 step for each tick of the current loop. */
#define DT 1e-4

typedef struct { double current, speed; } State;

static inline State slope(State x, double voltage, double load) {
    return (State){(voltage - x.current - 0.05 * x.speed) * (1 / 2e-3),
                   (0.05 * x.current - 1e-5 * x.speed - load) * (1 / 1e-4)};
}

static inline State along(State x, double h, State k) {
    return (State){x.current + h * k.current, x.speed + h * k.speed};
}

/* One tick of a PI controller with anti-windup. */
static inline double pi(double *integral, double error, double kp, double ki, double limit, double dt) {
    double wanted = kp * error + *integral, u = wanted > limit ? limit : wanted < -limit ? -limit : wanted;
    *integral += dt * ki * error + dt * ki / kp * (u - wanted);
    return u;
}

void run(long ticks, State *restrict log) {
    State x = {0, 0};
    double outer = 0, inner = 0, demand = 0;
    for (long k = 0; k < ticks; k++) {
        log[k] = x;
        if (k % 10 == 0) demand = pi(&outer, (k >= 100 ? 200 : 0) - x.speed, 0.3, 10, 5, 10 * DT);
        double voltage = pi(&inner, demand - x.current, 4, 2000, 24, DT), load = k >= 3000 ? 0.1 : 0;
        State k1 = slope(x, voltage, load), k2 = slope(along(x, DT / 2, k1), voltage, load);
        State k3 = slope(along(x, DT / 2, k2), voltage, load), k4 = slope(along(x, DT, k3), voltage, load);
        x = along(along(along(along(x, DT / 6, k1), DT / 3, k2), DT / 3, k3), DT / 6, k4);
    }
}
