// Shared by every kernel file; the loader puts it in front of each. No includes: NVRTC has no standard headers.

// Laid out as NumPy's complex64 and complex128, and aligned so that one instruction loads it.
template <class T>
struct alignas(2 * sizeof(T)) cx {
    T re, im;
};

template <class T>
__device__ inline cx<T> operator*(cx<T> a, cx<T> b) {
    return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}

template <class T>
__device__ inline cx<T> conjugate(cx<T> a) {
    return {a.re, -a.im};
}

template <class T>
__device__ inline T squared(cx<T> a) {
    return a.re * a.re + a.im * a.im;
}

// Threads in a block. Every launch uses exactly this many.
constexpr int BLOCK = 256;

// Threads run along x over the fastest axis, so that a warp touches neighbouring addresses.
__device__ inline long long thread_index() {
    return (long long)blockIdx.x * BLOCK + threadIdx.x;
}

// The sum of `value` over the block, the same in every thread. `scratch` is shared, with one number for each thread.
template <class T>
__device__ inline T block_sum(T value, T* scratch) {
    scratch[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = BLOCK / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) scratch[threadIdx.x] += scratch[threadIdx.x + half];
        __syncthreads();
    }
    const T sum = scratch[0];
    __syncthreads();
    return sum;
}

// Likewise the largest `value`.
template <class T>
__device__ inline T block_max(T value, T* scratch) {
    scratch[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = BLOCK / 2; half > 0; half /= 2) {
        if (threadIdx.x < half && scratch[threadIdx.x + half] > scratch[threadIdx.x])
            scratch[threadIdx.x] = scratch[threadIdx.x + half];
        __syncthreads();
    }
    const T largest = scratch[0];
    __syncthreads();
    return largest;
}
