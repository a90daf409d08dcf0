// Reductions over the microphone axis of (lines, rows, points) arrays. One thread owns one point.

// out[f, n] = Re sum_m (1 + i) conj(h[f, m, n]) z[f, m, n]. With z = (Re Y + Im Y) h, that is h^H Y h.
template <class T>
__global__ void hermitian_form(const cx<T>* __restrict__ h, const cx<T>* __restrict__ z, T* __restrict__ out,
                               long long lines, long long rows, long long points) {
    const long long n = thread_index();
    if (n >= points) return;
    for (long long f = blockIdx.y; f < lines; f += gridDim.y) {
        T sum = 0;
        for (long long m = 0; m < rows; ++m) {
            const long long i = (f * rows + m) * points + n;
            const cx<T> a = h[i], b = z[i];
            sum += a.re * (b.re - b.im) + a.im * (b.re + b.im);
        }
        out[f * points + n] = sum;
    }
}

// out[f, n] = sum_m a[f, m, n] b[f, m, n]. A stride of 0 shares one `a` between the lines.
template <class T>
__global__ void column_dot(const T* __restrict__ a, const T* __restrict__ b, T* __restrict__ out, long long a_stride,
                           long long lines, long long rows, long long points) {
    const long long n = thread_index();
    if (n >= points) return;
    for (long long f = blockIdx.y; f < lines; f += gridDim.y) {
        T sum = 0;
        for (long long m = 0; m < rows; ++m) sum += a[f * a_stride + m * points + n] * b[(f * rows + m) * points + n];
        out[f * points + n] = sum;
    }
}

// out[f, n] = sum_{r < positive} |z[f, r, n]|^2 - sum_{r >= positive} |z[f, r, n]|^2.
template <class T>
__global__ void signed_power(const cx<T>* __restrict__ z, T* __restrict__ out, long long positive,
                             long long lines, long long rows, long long points) {
    const long long n = thread_index();
    if (n >= points) return;
    for (long long f = blockIdx.y; f < lines; f += gridDim.y) {
        T sum = 0;
        for (long long r = 0; r < rows; ++r) {
            const T power = squared(z[(f * rows + r) * points + n]);
            sum += r < positive ? power : -power;
        }
        out[f * points + n] = sum;
    }
}
