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
