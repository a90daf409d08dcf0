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
