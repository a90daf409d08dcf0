// Hermitian matrices as real vectors: coordinate p of X is Re(scale[p] X[first[p], second[p]]).

// out[f, p, n] = coordinate p of g g^H, with g = g[f, :, n].
template <class T>
__global__ void pack_pairs(const cx<T>* __restrict__ g, const long long* __restrict__ first,
                           const long long* __restrict__ second, const cx<T>* __restrict__ scale, T* __restrict__ out,
                           long long lines, long long mics, long long pairs, long long points) {
    const long long n = thread_index();
    if (n >= points) return;
    for (long long f = blockIdx.z; f < lines; f += gridDim.z) {
        const cx<T>* column = g + f * mics * points + n;
        for (long long p = blockIdx.y; p < pairs; p += gridDim.y)
            out[(f * pairs + p) * points + n] =
                (scale[p] * column[first[p] * points] * conjugate(column[second[p] * points])).re;
    }
}

// Isserlis: Cov(X[m, l], X[j, k]) = C[m, j] conj(C[l, k]) + P[m, k] conj(P[l, j]).
template <class T>
__device__ inline cx<T> isserlis(const cx<T>* C, const cx<T>* P, long long mics, long long m, long long l, long long j,
                                 long long k) {
    const cx<T> a = C[m * mics + j] * conjugate(C[l * mics + k]), b = P[m * mics + k] * conjugate(P[l * mics + j]);
    return {a.re + b.re, a.im + b.im};
}

// out[f, p, q] = the covariance of coordinates p and q of one block's cross spectra.
template <class T>
__global__ void pair_covariance(const cx<T>* __restrict__ csm, const cx<T>* __restrict__ pseudo,
                                const long long* __restrict__ first, const long long* __restrict__ second,
                                const cx<T>* __restrict__ scale, T* __restrict__ out, long long lines, long long mics,
                                long long pairs) {
    const long long q = thread_index();
    if (q >= pairs) return;
    const long long j = first[q], k = second[q];
    const cx<T> right = scale[q];
    for (long long f = blockIdx.z; f < lines; f += gridDim.z) {
        const cx<T>*C = csm + f * mics * mics, *P = pseudo + f * mics * mics;
        for (long long p = blockIdx.y; p < pairs; p += gridDim.y) {
            const long long m = first[p], l = second[p];
            const T direct = (scale[p] * conjugate(right) * isserlis(C, P, mics, m, l, j, k)).re;
            const T mirrored = (scale[p] * right * isserlis(C, P, mics, m, l, k, j)).re;
            out[(f * pairs + p) * pairs + q] = (direct + mirrored) / 2;
        }
    }
}

// weights[f] = 1 / variances[f] where `kept` is 1, and else 0, over its largest entry. One block owns one line.
// steadiness[f] = the largest levels[f, m] levels[f, l] / variances[f, m, l] of a pair that is kept.
template <class T>
__global__ void pair_weights(const T* __restrict__ variances, const T* __restrict__ levels, const T* __restrict__ kept,
                             T* __restrict__ weights, T* __restrict__ steadiness, long long mics) {
    __shared__ T scratch[BLOCK];
    const long long f = blockIdx.x;
    const int size = int(mics), entries = size * size;
    variances += f * entries;
    weights += f * entries;
    levels += f * size;
    T largest = 0, steadiest = 0;
#pragma unroll 1
    for (int i = threadIdx.x; i < entries; i += BLOCK) {
        const T weight = kept[i] > 0 ? 1 / variances[i] : T(0);
        weights[i] = weight;
        largest = fmax(largest, weight);
        steadiest = fmax(steadiest, levels[i / size] * levels[i % size] * weight);
    }
    const T unit = 1 / block_max(largest, scratch);
    steadiest = block_max(steadiest, scratch);
    for (int i = threadIdx.x; i < entries; i += BLOCK) weights[i] *= unit;
    if (threadIdx.x == 0) steadiness[f] = steadiest;
}
