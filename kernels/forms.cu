// The steps round the products with (lines, rows, points) arrays. In the reductions, one thread owns one point.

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

// The tile of `turned_columns`: 32 by 32 real numbers.
constexpr int TURNED_ROWS = 32, TURNED_POINTS = 16;

// out[f, 2n, m] + i out[f, 2n + 1, m] = (1 - i) w[f, n] h[f, m, n]: the right operand of an outer sum, transposed here
// because a batched product would copy it first. One block owns one tile, and turns it in shared memory.
template <class T>
__global__ void turned_columns(const cx<T>* __restrict__ h, const T* __restrict__ w, T* __restrict__ out,
                               long long lines, long long rows, long long points) {
    __shared__ T tile[2 * TURNED_POINTS][TURNED_ROWS + 1];  // one wider, so that a column spans all banks
    const long long first_point = (long long)blockIdx.x * TURNED_POINTS, first_row = (long long)blockIdx.y * TURNED_ROWS;
    const int width = points - first_point < TURNED_POINTS ? int(points - first_point) : TURNED_POINTS;
    const int height = rows - first_row < TURNED_ROWS ? int(rows - first_row) : TURNED_ROWS;
    for (long long f = blockIdx.z; f < lines; f += gridDim.z) {
        for (int i = threadIdx.x; i < width * height; i += BLOCK) {
            const int m = i / width, n = i % width;
            const cx<T> z = h[(f * rows + first_row + m) * points + first_point + n];
            const T weight = w[f * points + first_point + n];
            tile[2 * n][m] = weight * (z.im + z.re);
            tile[2 * n + 1][m] = weight * (z.im - z.re);
        }
        __syncthreads();
        for (int i = threadIdx.x; i < 2 * width * height; i += BLOCK) {
            const int column = i / height, m = i % height;
            out[(2 * (f * points + first_point) + column) * rows + first_row + m] = tile[column][m];
        }
        __syncthreads();
    }
}
