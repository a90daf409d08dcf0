// The two halves of an iteration of CLEAN-SC, as `_backend/protocol.py` states them. One block owns one line.

constexpr int REFINEMENTS = 20;  // these two as in `_backend/cpu_clean.py`
constexpr double SETTLED = 1e-12;

// Matrices are Hermitian or symmetric, so the thread of a row reads that column, beside its neighbours.
// `work` has three vectors for each line. `removed` is read only on its diagonal unless `any_pair` is set.
template <class T>
__global__ void coherent_source(cx<T>* D, const cx<T>* __restrict__ g, const T* __restrict__ kept,
                                const T* __restrict__ removed, const T* __restrict__ norm, long long* going, cx<T>* work,
                                cx<T>* h, T* __restrict__ new_norm, T gain, long long any_pair, long long mics) {
    __shared__ T scratch[BLOCK];
    const long long f = blockIdx.x;
    const int t = threadIdx.x, size = int(mics);
    D += f * mics * mics;
    g += f * mics;
    h += f * mics;
    cx<T>*direct = work + 3 * f * mics, *overlap = direct + mics, *filled = overlap + mics;
    const bool goes = going[f];

    T pairs = 0, height = 0;
    for (int m = t; m < size; m += BLOCK) {
        cx<T> image = {0, 0};
        T others = 0;
#pragma unroll 2
        for (int l = 0; l < size; ++l) {
            const cx<T> term = conjugate(D[l * size + m]) * g[l];
            image = {image.re + term.re, image.im + term.im};
            others += kept[l * size + m] * squared(g[l]);
        }
        pairs += others * squared(g[m]);
        height += (conjugate(g[m]) * image).re;
        direct[m] = image;
    }
    pairs = block_sum(pairs, scratch);
    height = block_sum(height, scratch) / pairs;
    const bool coherent = goes && height > 0;
    const T unit = 1 / sqrt(pairs);  // u = unit g
    for (int m = t; m < size; m += BLOCK) {
        const T scale = coherent ? unit / height : T(0);
        direct[m] = {scale * direct[m].re, scale * direct[m].im};
        h[m] = coherent ? g[m] : cx<T>{0, 0};
    }

#pragma unroll 1
    for (int turn = 0; coherent && turn < REFINEMENTS; ++turn) {
        for (int m = t; m < size; m += BLOCK) overlap[m] = h[m] * cx<T>{unit * g[m].re, -unit * g[m].im};
        __syncthreads();
        T lost = 0, moved = 0;
        for (int m = t; m < size; m += BLOCK) {
            cx<T> sum = {0, 0};
#pragma unroll 1
            for (int l = any_pair ? 0 : m; l < (any_pair ? size : m + 1); ++l) {
                const T gap = removed[l * size + m];
                sum = {sum.re + gap * overlap[l].re, sum.im - gap * overlap[l].im};
            }
            lost += (overlap[m] * sum).re;
            filled[m] = sum;
        }
        const T scale = 1 / sqrt(fabs(1 + block_sum(lost, scratch)));
        for (int m = t; m < size; m += BLOCK) {
            const cx<T> old = h[m], back = old * filled[m];
            const cx<T> next = {scale * (direct[m].re + back.re), scale * (direct[m].im + back.im)};
            moved += squared(cx<T>{next.re - old.re, next.im - old.im});
            h[m] = next;
        }
        if (block_sum(moved, scratch) < SETTLED * SETTLED) break;
    }

    const T share = coherent ? sqrt(gain * height) : T(0);
    for (int m = t; m < size; m += BLOCK) h[m] = {share * h[m].re, share * h[m].im};
    __syncthreads();
    T left = 0;
    for (int i = t; i < size * size; i += BLOCK) {
        const cx<T> taken = h[i / size] * conjugate(h[i % size]), old = D[i];
        const cx<T> rest = {old.re - kept[i] * taken.re, old.im - kept[i] * taken.im};
        D[i] = rest;
        left += squared(rest);
    }
    left = sqrt(block_sum(left, scratch));
    if (t == 0) {
        new_norm[f] = left;
        going[f] = coherent && left < norm[f];
    }
}

template <class T>
__global__ void take_source(T* image, const T* __restrict__ sensitivity, const T* __restrict__ drop, T* q,
                            const long long* __restrict__ peak, long long* going, T* __restrict__ level,
                            long long* __restrict__ next_peak, long long points) {
    __shared__ T scratch[BLOCK];
    __shared__ long long places[BLOCK];
    const long long f = blockIdx.x, first = f * points, at = first + peak[f];
    const bool goes = going[f] && drop[at] > 0 && image[at] > 0;
    __syncthreads();
    if (threadIdx.x == 0) {
        going[f] = goes;
        level[f] = goes ? drop[at] : T(0);
        if (goes) q[at] += drop[at];
    }
    T highest = 0;
    long long place = points;
    for (long long n = threadIdx.x; goes && n < points; n += BLOCK) {
        const T rest = image[first + n] - drop[first + n], located = rest * sensitivity[first + n];
        image[first + n] = rest;
        if (located > highest) {
            highest = located;
            place = n;
        }
    }
    // Of equal peaks the first counts, as in NumPy. With none above zero, the old one ends the line's next iteration.
    const bool wins = highest == block_max(highest, scratch);
    const long long winner = -block_max(wins ? -place : -points, places);
    if (threadIdx.x == 0) next_peak[f] = winner < points ? winner : peak[f];
}
