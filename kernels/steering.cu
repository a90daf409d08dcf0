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

// g[f, i] = amplitude[i] exp(-decay[f] path[i]) exp(-2 pi i cycles[f] path[i]), i over microphones and points.
// The phase is reduced to one turn in double, because a path is hundreds of wavelengths long.
template <class T>
__global__ void steer(const double* __restrict__ path, const T* __restrict__ amplitude,
                      const double* __restrict__ cycles, const T* __restrict__ decay, cx<T>* __restrict__ g,
                      long long lines, long long size) {
    const long long i = thread_index();
    if (i >= size) return;
    const double length = path[i];
    const T rough_length = T(length), gain = amplitude[i];
#pragma unroll 1
    for (long long f = blockIdx.y; f < lines; f += gridDim.y) {
        const double turns = cycles[f] * length;
        const cx<T> z = turn(T(rint(turns) - turns));
        const T scale = gain * attenuation(decay[f] * rough_length);
        g[f * size + i] = {scale * z.re, scale * z.im};
    }
}
