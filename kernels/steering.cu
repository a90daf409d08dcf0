// Stored steering vectors from rays, as `_backend/protocol.py` states them.

// exp(2 pi i turns)
__device__ inline cx<float> turn(float turns) {
    cx<float> z;
    sincospif(2.0f * turns, &z.im, &z.re);
    return z;
}

__device__ inline cx<double> turn(double turns) {
    cx<double> z;
    sincospi(2.0 * turns, &z.im, &z.re);
    return z;
}

__device__ inline float attenuation(float nepers) { return expf(-nepers); }
__device__ inline double attenuation(double nepers) { return exp(-nepers); }

// g[f, i] = sum_r amplitude[r, i] exp(-decay[f] path[r, i]) exp(-2 pi i cycles[f] path[r, i]), with r over the rays of
// a pair, and i over microphones and points.
// The phase is reduced to one turn in double, because a path is hundreds of wavelengths long.
template <class T>
__global__ void steer(const double* __restrict__ path, const T* __restrict__ amplitude,
                      const double* __restrict__ cycles, const T* __restrict__ decay, cx<T>* __restrict__ g,
                      long long rays, long long lines, long long size) {
    const long long i = thread_index();
    if (i >= size) return;
#pragma unroll 1
    for (long long r = 0; r < rays; ++r) {
        const double length = path[r * size + i];
        const T rough_length = T(length), gain = amplitude[r * size + i];
#pragma unroll 1
        for (long long f = blockIdx.y; f < lines; f += gridDim.y) {
            const double turns = cycles[f] * length;
            const cx<T> z = turn(T(rint(turns) - turns));
            const T scale = gain * attenuation(decay[f] * rough_length);
            const cx<T> earlier = r ? g[f * size + i] : cx<T>{0, 0};
            g[f * size + i] = {earlier.re + scale * z.re, earlier.im + scale * z.im};
        }
    }
}

// The same where each line has points of its own: the rays are (rays, mics, lines, points), and g (lines, mics, points).
template <class T>
__global__ void steer_each(const double* __restrict__ path, const T* __restrict__ amplitude,
                           const double* __restrict__ cycles, const T* __restrict__ decay, cx<T>* __restrict__ g,
                           long long rays, long long mics, long long lines, long long points) {
    const long long i = thread_index(), size = lines * points, m = blockIdx.y;
    if (i >= size) return;
    const long long f = i / points;
    cx<T> sum = {0, 0};
#pragma unroll 1
    for (long long r = 0; r < rays; ++r) {
        const long long ray = (r * mics + m) * size + i;
        const double turns = cycles[f] * path[ray];
        const cx<T> z = turn(T(rint(turns) - turns));
        const T scale = amplitude[ray] * attenuation(decay[f] * T(path[ray]));
        sum = {sum.re + scale * z.re, sum.im + scale * z.im};
    }
    g[(f * mics + m) * points + i - f * points] = sum;
}
