// Steps of the non-negative solvers. One block owns one line, so no step waits for the host.

template <class T>
__device__ inline T positive_part(T value) {
    return value < 0 ? T(0) : value;
}

// One step of accelerated projected gradient, for each line:
//   x' = the projection of y - step (gradient + alpha y) on {x >= 0, cost . x <= budget},
//   age' = 0 where (y - x') . (x' - x) > 0, else age + 1,     y' = x' + age' / (age' + 3) (x' - x).
// `gradient` is overwritten. `cost` and `budget` are read only where `bounded` is set.
template <class T>
__global__ void projected_step(T* __restrict__ x, T* __restrict__ y, T* __restrict__ gradient, T* __restrict__ age,
                               const T* __restrict__ step, const T* __restrict__ alpha, const T* __restrict__ cost,
                               const T* __restrict__ budget, long long bounded, long long size) {
    __shared__ T scratch[BLOCK];
    const long long f = blockIdx.x;
    x += f * size;
    y += f * size;
    T* trial = gradient + f * size;
    const T length = step[f], ridge = alpha[f], old_age = age[f];
    for (long long i = threadIdx.x; i < size; i += BLOCK) trial[i] = y[i] - length * (trial[i] + ridge * y[i]);

    // Newton's method on the multiplier rises monotonically, and ends when the support stops shrinking.
    T multiplier = 0;
    if (bounded) {
        cost += f * size;
        for (;;) {
            T spent = 0, slope = 0;
            for (long long i = threadIdx.x; i < size; i += BLOCK) {
                const T c = cost[i], v = trial[i];
                if (v > multiplier * c) {
                    spent += c * v;
                    slope += c * c;
                }
            }
            spent = block_sum(spent, scratch);
            slope = block_sum(slope, scratch);
            const T next = slope > 0 ? (spent - budget[f]) / slope : T(0);
            if (!(next > multiplier)) break;
            multiplier = next;
        }
    }

    T uphill = 0;
    for (long long i = threadIdx.x; i < size; i += BLOCK) {
        const T next = positive_part(bounded ? trial[i] - multiplier * cost[i] : trial[i]);
        trial[i] = next;
        uphill += (y[i] - next) * (next - x[i]);
    }
    const T new_age = block_sum(uphill, scratch) > 0 ? T(0) : old_age + 1;
    const T momentum = new_age / (new_age + 3);
    for (long long i = threadIdx.x; i < size; i += BLOCK) {
        const T next = trial[i];
        y[i] = next + momentum * (next - x[i]);
        x[i] = next;
    }
    if (threadIdx.x == 0) age[f] = new_age;
}

// Gauss-Seidel over unknowns start .. start + count of a system with a unit diagonal, for each line:
//   q[n] <- max(0, q[n] + relaxation residual[n]),   residual <- residual - (change in q[n]) columns[n - start].
template <class T>
__global__ void gauss_seidel(const T* __restrict__ columns, T* q, T* residual, T relaxation, long long start,
                             long long count, long long size) {
    const long long f = blockIdx.x;
    q += f * size;
    residual += f * size;
    for (long long s = 0; s < count; ++s) {
        const T old = q[start + s], next = positive_part(old + relaxation * residual[start + s]);
        if (next == old) continue;  // the same in every thread, and the common case in a sparse map
        __syncthreads();
        const T* column = columns + (f * count + s) * size;
        for (long long i = threadIdx.x; i < size; i += BLOCK) residual[i] -= (next - old) * column[i];
        if (threadIdx.x == 0) q[start + s] = next;
        __syncthreads();
    }
}
