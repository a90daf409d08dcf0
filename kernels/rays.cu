// Rays from points (points, 3) to microphones (mics, 3), in double. One thread owns one ray of a (mics, points) array.

// Return this thread's point. The block reads its points together, word by word, and so in whole sectors.
template <class T>
__device__ const T* own_point(const T* __restrict__ point, long long points) {
    __shared__ T staged[3 * BLOCK];
    const long long first = 3ll * BLOCK * blockIdx.x;
    for (int i = threadIdx.x; i < 3 * BLOCK && first + i < 3 * points; i += BLOCK) staged[i] = point[first + i];
    __syncthreads();
    return staged + 3 * threadIdx.x;
}

// Straight rays in a uniform flow with the Mach vector (mx, my, mz). `_propagation/flow.py` has the formulas.
template <class T>
__global__ void straight_rays(const T* __restrict__ mic, const T* __restrict__ point, T* __restrict__ path,
                              T* __restrict__ spreading, T mx, T my, T mz, long long points) {
    const long long n = thread_index(), m = blockIdx.y;
    const T* from = own_point(point, points);
    if (n >= points) return;
    const T x = mic[3 * m] - from[0], y = mic[3 * m + 1] - from[1], z = mic[3 * m + 2] - from[2];
    const T along = x * mx + y * my + z * mz, beta2 = 1 - (mx * mx + my * my + mz * mz);
    const T length = sqrt(along * along + beta2 * (x * x + y * y + z * z));
    path[m * points + n] = (length - along) / beta2;
    spreading[m * points + n] = length;
}

// The search through a plane shear layer follows `_backend/cpu_shear.py`, which explains each step and constant.
constexpr int HALVINGS = 7, NEWTON_STEPS = 4;
constexpr double NARROW = 2, SETTLED = 1e-11, FOUND = 1e-5, ON_THE_LAYER = 1e-9;

struct Ends {
    double dx, dy, h0, h1, mach;
};

struct Legs {
    double e0, e1, a, q0, q1, mismatch;
};

__device__ inline Legs legs_of(const Ends& ends, double t) {
    const double m = ends.mach, along = 1 + (1 - m * m) * t, across = 1 + t, drift = m * t;
    const double A = ends.dx * ends.dx / along + ends.dy * ends.dy / across + ends.h0 * ends.h0 + ends.h1 * ends.h1 / t;
    const double e0 = sqrt(A / (across + drift * drift / along)), e1 = t * e0, a = (ends.dx / e0 - drift) / along;
    const double q0 = ends.h0 / e0, q1 = ends.h1 / e1;
    return {e0, e1, a, q0, q1, q1 * q1 - q0 * q0 + m * a * (2 - m * a)};
}

// Return Newton's step in ln t, and set `det` to q0^2 q1^2 det K.
__device__ inline double newton_step(const Ends& ends, const Legs& legs, double& det) {
    const double m = ends.mach, e0 = legs.e0, e1 = legs.e1, a = legs.a;
    const double along = e0 + (1 - m * m) * e1, across = e0 + e1, b = ends.dy / across, mw = m - m * m * a;
    const double u = a + mw, q02 = legs.q0 * legs.q0, q12 = legs.q1 * legs.q1, sideways = b * b * along;
    det = q02 * (q12 * along * across + e1 * (u * u * across + sideways)) + q12 * e0 * (a * a * across + sideways) +
          e0 * e1 * b * b * mw * mw;
    return legs.mismatch * (along * across + m * e1 * m * e1) / (2 * det);
}

// The layer is at z = 0, with the microphones above it and a flow along x below. A ray that is not found spreads as NaN.
template <class T>
__global__ void refracted_rays(const T* __restrict__ mic, const T* __restrict__ point, T* __restrict__ path,
                               T* __restrict__ spreading, T mach, long long points) {
    const long long n = thread_index(), m = blockIdx.y, ray = m * points + n;
    const T* from = own_point(point, points);
    if (n >= points) return;
    const Ends ends = {mic[3 * m] - from[0], mic[3 * m + 1] - from[1], mic[3 * m + 2], -from[2], mach};
    const T aside = ends.dx * ends.dx + ends.dy * ends.dy;
    if (!(ends.h1 > ON_THE_LAYER)) {
        path[ray] = spreading[ray] = sqrt(aside + (ends.h0 + ends.h1) * (ends.h0 + ends.h1));
        return;
    }
    const T detour = sqrt(aside + ends.h0 * ends.h0) + ends.h1 / sqrt(1 - mach * mach);
    const T most = mach * (2 + mach) * detour * detour;
    T low = ends.h1 / sqrt(ends.h0 * ends.h0 + most), high = sqrt(ends.h1 * ends.h1 + most) / ends.h0;
#pragma unroll 1
    for (int i = 0; i < HALVINGS && high > NARROW * low; ++i) {
        const T middle = sqrt(low * high);
        if (legs_of(ends, middle).mismatch > 0) low = middle;
        else high = middle;
    }
    T t = sqrt(low * high), det, step;
    Legs legs;
#pragma unroll 1
    for (int i = 0;; ++i) {
        legs = legs_of(ends, t);
        step = newton_step(ends, legs, det);
        if (i == NEWTON_STEPS || fabs(step) <= SETTLED) break;
        t = fmin(fmax(t * (2 + step) / (2 - step), low), high);
    }
    const T w = 1 - mach * legs.a;
    path[ray] = legs.e0 + legs.e1 - mach * legs.e1 * legs.a;
    spreading[ray] = fabs(step) <= FOUND ? (1 / legs.q0 + w * w / legs.q1) * sqrt(det) / 2 : sqrt(T(-1));
}

// The search out of a round jet follows `_backend/cpu_jet.py`, which explains each step and constant.
constexpr int JET_STEPS = 24, JET_HALVINGS = 12;
constexpr double JET_SETTLED = 1e-12, JET_FOUND = 1e-7, ROUNDING = 1e-12;

struct OnLayer {
    double cos, sin, z;
};

struct JetLegs {
    double path, q0, slope_x, slope_t, xx, xt, tt, bending, spreading;
};

__device__ inline JetLegs jet_legs(const double* p, const double* mic, OnLayer at, double radius, double mach) {
    const double beta2 = 1 - mach * mach;
    const double ux = at.z - p[2], ut = p[0] * at.sin - p[1] * at.cos, un = radius - p[0] * at.cos - p[1] * at.sin;
    const double vx = mic[2] - at.z, vt = mic[1] * at.cos - mic[0] * at.sin;
    const double vn = mic[0] * at.cos + mic[1] * at.sin - radius, across = ut * ut + un * un;
    const double R = sqrt(ux * ux + beta2 * across), r = sqrt(vx * vx + vt * vt + vn * vn), inner = 1 / R, outer = 1 / r;
    const double ax = ux * inner, at_ = ut * inner, q1 = un * inner, bx = vx * outer, bt = vt * outer, q0 = vn * outer;
    const double w = 1 - mach * bx;
    return {(R - mach * ux) / beta2 + r,
            q0,
            (ax - mach) / beta2 - bx,
            at_ - bt,
            across * inner * inner * inner + (1 - bx * bx) * outer,
            -ax * at_ * inner - bx * bt * outer,
            (1 - beta2 * at_ * at_) * inner + (1 - bt * bt) * outer,
            (q0 - q1) / radius,
            (q1 + w * w * q0) * R * r / (2 * q0 * q1)};
}

// The jet lies round the z axis, and flows along it. A ray that does not exist spreads without bound.
template <class T>
__global__ void jet_rays(const T* __restrict__ mic, const T* __restrict__ point, T* __restrict__ path,
                         T* __restrict__ spreading, T radius, T mach, long long points) {
    const long long n = thread_index(), ray = blockIdx.y * points + n;
    const T *from = own_point(point, points), *to = mic + 3 * blockIdx.y;
    if (n >= points) return;
    const T dx = to[0] - from[0], dy = to[1] - from[1], dz = to[2] - from[2];
    const T square = dx * dx + dy * dy, off_axis = from[0] * from[0] + from[1] * from[1];
    if (!(sqrt(off_axis) < radius - ON_THE_LAYER)) {
        path[ray] = spreading[ray] = sqrt(square + dz * dz);
        return;
    }
    const T along = from[0] * dx + from[1] * dy;
    const T share = (sqrt(along * along + square * (radius * radius - off_axis)) - along) / square;
    OnLayer at = {(from[0] + share * dx) / radius, (from[1] + share * dy) / radius, from[2] + share * dz};
    T step_x = 0, step_t = 0, shortest = 1e300, inverse_spreading = 0;
    // Each round tries one place. If that is better, Newton's step leads on from it; if not, the last step is halved.
#pragma unroll 1
    for (int steps = 0, halvings = 0; halvings < JET_HALVINGS;) {
        const T turn = step_t / radius, scale = 1 / sqrt(1 + turn * turn);
        const OnLayer trial = {(at.cos - turn * at.sin) * scale, (at.sin + turn * at.cos) * scale, at.z + step_x};
        const JetLegs legs = jet_legs(from, to, trial, radius, mach);
        if (steps > 0 && !(legs.path <= shortest * (1 + ROUNDING) && legs.q0 > 0)) {
            step_x /= 2;
            step_t /= 2;
            ++halvings;
            continue;
        }
        const T curved = legs.tt + legs.bending, det = legs.xx * curved - legs.xt * legs.xt;
        const T steepness = fabs(legs.slope_x) + fabs(legs.slope_t);
        at = trial;
        shortest = legs.path;
        halvings = 0;
        inverse_spreading = steepness <= JET_FOUND && det > 0 ? 1 / (legs.spreading * sqrt(det)) : 0;
        if (steepness <= JET_SETTLED || steps++ == JET_STEPS) break;
        const T tt = det > 0 ? curved : legs.tt, positive = legs.xx * tt - legs.xt * legs.xt;
        step_x = (legs.xt * legs.slope_t - tt * legs.slope_x) / positive;
        step_t = (legs.xt * legs.slope_x - legs.xx * legs.slope_t) / positive;
    }
    path[ray] = shortest;
    spreading[ray] = 1 / inverse_spreading;
}

// Points and microphones turn round the z axis by `twist` radians for each metre that sound travels, in a flow along
// it. `_propagation/rotating.py` has the formulas, and `_backend/cpu_rotating.py` the constants.
constexpr int ROTATING_STEPS = 16;
constexpr double ROTATING_SETTLED = 1e-13, ROTATING_FOUND = 1e-9, PI = 3.141592653589793;

template <class T>
__global__ void rotating_rays(const T* __restrict__ mic, const T* __restrict__ point, T* __restrict__ path,
                              T* __restrict__ spreading, T twist, T mach, long long points) {
    const long long n = thread_index(), ray = blockIdx.y * points + n;
    const T *from = own_point(point, points), *to = mic + 3 * blockIdx.y;
    if (n >= points) return;
    const T along = to[0] * from[0] + to[1] * from[1], across = from[0] * to[1] - from[1] * to[0];
    const T h = to[2] - from[2], beta2 = 1 - mach * mach;
    const T steady = h * h + beta2 * (to[0] * to[0] + to[1] * to[1] + from[0] * from[0] + from[1] * from[1]);
    T length = (sqrt(fmax(steady - 2 * beta2 * along, 0.0)) - h * mach) / beta2, spread, step;
#pragma unroll 1
    for (int i = 0; i < ROTATING_STEPS; ++i) {
        T sine, cosine;
        sincospi(twist * length * (1 / PI), &sine, &cosine);
        const T R = sqrt(fmax(steady - 2 * beta2 * (along * cosine - across * sine), 0.0));
        spread = R - twist * (across * cosine + along * sine);
        step = ((R - h * mach) / beta2 - length) * R / spread;
        length += step;
        if (fabs(step) <= ROTATING_SETTLED * length) break;
    }
    path[ray] = length;
    spreading[ray] = fabs(step) <= ROTATING_FOUND * length && spread > 0 ? spread : sqrt(T(-1));
}

// The table that the kernels of `fused.cu` read: each path in `steps` of 1 / per_metre, and distance / spreading.
template <class T>
__global__ void pack_rays(const T* __restrict__ path, const T* __restrict__ spreading, unsigned* __restrict__ steps,
                          float* __restrict__ gain, T per_metre, T distance, long long size) {
    const long long i = thread_index();
    if (i >= size) return;
    const T count = rint(path[i] * per_metre);
    const bool fits = count >= 0 && count < 4294967296.0;  // or else the ray was not found
    steps[i] = fits ? unsigned(count) : 0u;
    gain[i] = float(fits ? distance / spreading[i] : sqrt(T(-1)));
}
