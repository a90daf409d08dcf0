// Products with steering vectors that are never stored. Each block makes those that it needs from a table of rays.
// All is in single precision, with no double arithmetic: one phase in double would cost more than its whole product.

// Four numbers that one instruction moves.
struct alignas(16) quad {
    float v[4];
};

// The rays (mics, points) of `pack_rays`, at one line. They are fewer than 2^30, since wider indices would spill.
struct Line {
    const unsigned* steps;
    const float* gain;
    int mics, points;
    unsigned whole, part;  // the phase of one step, in 2^-32 and 2^-64 turns
    float loss;            // nepers for one step

    // |g[m, n]|, which is 0 outside the table.
    __device__ float size(int m, int n) const {
        if (m >= mics || n >= points) return 0;
        const int i = m * points + n;
        return loss == 0 ? gain[i] : gain[i] * __expf(-loss * float(steps[i]));
    }

    // g[m, n], likewise. The phase counts 2^32 to a turn, so its overflow drops the whole turns exactly.
    __device__ cx<float> wave(int m, int n) const {
        if (m >= mics || n >= points) return {0, 0};
        const unsigned count = steps[m * points + n];
        const int phase = int(count * whole + __umulhi(count, part));
        float sine, cosine;
        __sincosf(float(phase) * -1.4629180792671596e-9f, &sine, &cosine);  // -2 pi / 2^32
        const float length = size(m, n);
        return {length * cosine, length * sine};
    }
};

__device__ inline Line line_of(const unsigned* steps, const float* gain, long long phase, float loss, long long mics,
                               long long points) {
    return {steps, gain, int(mics), int(points), unsigned(phase >> 32), unsigned(phase), loss};
}

// A thread sums 8 x 8 entries of a product: 64 FFMA for four loads from shared memory.
constexpr int SIDE = 8;
constexpr int UNROLLED = 2;  // such steps in a row. With more, their loads would spill

__device__ inline void add_outer(float (&sums)[SIDE][SIDE], quad a0, quad a1, quad b0, quad b1) {
#pragma unroll
    for (int i = 0; i < SIDE; ++i) {
        const float a = (i < 4 ? a0 : a1).v[i % 4];
#pragma unroll
        for (int j = 0; j < 4; ++j) {
            sums[i][j] += a * b0.v[j];
            sums[i][4 + j] += a * b1.v[j];
        }
    }
}

// A block multiplies a PANEL of the matrix's rows with 256 real columns, DEPTH microphones at a time.
// A warp owns eight of the rows, and rests where those lie beyond the last microphone.
constexpr int WARP = 32, PANEL = BLOCK / WARP * SIDE, DEPTH = 16, QUADS = 2 * WARP;

// The columns of a map: a quad is the real and imaginary parts of g at two points.
struct WaveColumns {
    static constexpr int IN_A_QUAD = 2;

    __device__ static quad make(const Line& line, int m, int n) {
        const cx<float> a = line.wave(m, n), b = line.wave(m, n + QUADS);
        return {{a.re, a.im, b.re, b.im}};
    }

    // The terms of Re (1 - i) conj(g) z at a point, for z = (Re Y - Im Y) g.
    __device__ static float term(const quad& g, const float* z, int point) {
        const float x = g.v[2 * point], y = g.v[2 * point + 1];
        return (x - y) * z[2 * point] + (x + y) * z[2 * point + 1];
    }
};

// The columns of the denominators: a quad is |g|^2 at four points.
struct PowerColumns {
    static constexpr int IN_A_QUAD = 4;

    __device__ static quad make(const Line& line, int m, int n) {
        quad powers;
#pragma unroll
        for (int point = 0; point < 4; ++point) {
            const float size = line.size(m, n + point * QUADS);
            powers.v[point] = size * size;
        }
        return powers;
    }

    __device__ static float term(const quad& powers, const float* z, int point) { return powers.v[point] * z[point]; }
};

// Make the columns of DEPTH microphones from `start` on, for the block's points from `first` on.
template <class Columns>
__device__ inline void make_columns(const Line& line, int start, int first, quad (&columns)[DEPTH][QUADS]) {
#pragma unroll 1
    for (int k = threadIdx.x / QUADS; k < DEPTH; k += BLOCK / QUADS)
        columns[k][threadIdx.x % QUADS] = Columns::make(line, start + k, first + threadIdx.x % QUADS);
}

// out[n] = the quadratic form of one line's `matrix` (mics, mics) with the block's columns. The product is taken with
// the transpose, whose rows lie side by side in memory, and `term` allows for that.
template <class Columns>
__device__ inline void quadratic_form(const Line& line, const float* __restrict__ matrix, float* __restrict__ out) {
    constexpr int EACH = Columns::IN_A_QUAD, POINTS = EACH * QUADS;
    __shared__ quad columns[DEPTH][QUADS], rows[DEPTH][PANEL / 4];
    __shared__ float totals[BLOCK / WARP][POINTS];
    const int t = threadIdx.x, warp = t / WARP, lane = t % WARP, mics = line.mics;
    const int first = blockIdx.x * POINTS;
    for (int i = lane; i < POINTS; i += WARP) totals[warp][i] = 0;

#pragma unroll 1
    for (int panel = 0; panel < mics; panel += PANEL) {
        const int own = panel + warp * SIDE;
        float z[SIDE][SIDE] = {};
#pragma unroll 1
        for (int start = 0; start < mics; start += DEPTH) {
            __syncthreads();
            make_columns<Columns>(line, start, first, columns);
#pragma unroll 2
            for (int k = t / PANEL; k < DEPTH; k += BLOCK / PANEL) {
                const int m = start + k, l = panel + t % PANEL;
                rows[k][t % PANEL / 4].v[t % 4] = m < mics && l < mics ? matrix[m * mics + l] : 0.f;
            }
            __syncthreads();
            if (own >= mics) continue;
#pragma unroll 1
            for (int some = 0; some < DEPTH && start + some < mics; some += UNROLLED) {
#pragma unroll
                for (int i = 0; i < UNROLLED; ++i) {
                    const int k = some + i;
                    add_outer(z, rows[k][2 * warp], rows[k][2 * warp + 1], columns[k][lane], columns[k][WARP + lane]);
                }
            }
        }

        // The panel's own columns are made again: keeping them would leave room for only one block.
#pragma unroll 1
        for (int start = panel; start < panel + PANEL && start < mics; start += DEPTH) {
            __syncthreads();
            make_columns<Columns>(line, start, first, columns);
            __syncthreads();
            if (own < start || own >= start + DEPTH) continue;
#pragma unroll
            for (int side = 0; side < 2; ++side) {
                const int column = side * WARP + lane;
                float sums[EACH] = {};
#pragma unroll
                for (int i = 0; i < SIDE; ++i) {
                    const quad again = columns[own - start + i][column];
#pragma unroll
                    for (int point = 0; point < EACH; ++point) sums[point] += Columns::term(again, z[i] + 4 * side, point);
                }
#pragma unroll
                for (int point = 0; point < EACH; ++point) totals[warp][point * QUADS + column] += sums[point];
            }
        }
    }
    __syncthreads();
    if (t < POINTS && first + t < line.points) {
        float sum = 0;
        for (int each = 0; each < BLOCK / WARP; ++each) sum += totals[each][t];
        out[first + t] = sum;
    }
}

// out[f, n] = g^H Y g, for folded = Re Y + Im Y of Hermitian matrices. A block owns 128 points of line blockIdx.y.
template <class T>
__global__ void __launch_bounds__(BLOCK, 2)
    ray_form(const unsigned* __restrict__ steps, const T* __restrict__ gain, const long long* __restrict__ phase,
             const T* __restrict__ loss, long long mics, long long points, const T* __restrict__ folded,
             T* __restrict__ out) {
    const long long f = blockIdx.y;
    const Line line = line_of(steps, gain, phase[f], loss[f], mics, points);
    quadratic_form<WaveColumns>(line, folded + f * mics * mics, out + f * points);
}

// out[f, n] = p^T w p, with p = |g|^2. A stride of 0 shares one w between the lines. A block owns 256 points.
template <class T>
__global__ void __launch_bounds__(BLOCK, 2)
    ray_power_form(const unsigned* __restrict__ steps, const T* __restrict__ gain, const long long* __restrict__ phase,
                   const T* __restrict__ loss, long long mics, long long points, const T* __restrict__ w,
                   long long stride, T* __restrict__ out) {
    const long long f = blockIdx.y;
    const Line line = line_of(steps, gain, phase[f], loss[f], mics, points);
    quadratic_form<PowerColumns>(line, w + f * stride, out + f * points);
}

// A block of the adjoint sums a PANEL by a PANEL of the matrix, over WARP points at a time.
// Each quarter of its threads takes a quarter of their real and imaginary parts.
constexpr int QUARTER = BLOCK / 4, PARTS = 2 * WARP, PITCH = PANEL / 4 + 1;  // one wider, so that a column spans all banks

// out[f, run] = Re Z + Im Z of Z = sum_n w[f, n] g g^H, over a run of `length` points, which is a multiple of WARP.
// The blocks along x are the runs, and those along z the pairs of panels.
template <class T>
__global__ void __launch_bounds__(BLOCK, 2)
    ray_outer_sum(const unsigned* __restrict__ steps, const T* __restrict__ gain, const long long* __restrict__ phase,
                  const T* __restrict__ loss, long long mics, long long points, const T* __restrict__ w,
                  long long length, T* __restrict__ out) {
    __shared__ quad left[PARTS][PITCH], right[PARTS][PITCH];
    const long long f = blockIdx.y;
    const int begin = int(blockIdx.x * length), end = int(begin + length < points ? begin + length : points);
    const Line line = line_of(steps, gain, phase[f], loss[f], mics, points);
    const int t = threadIdx.x, warp = t / WARP, lane = t % WARP, panels = (line.mics + PANEL - 1) / PANEL;
    const int first_row = blockIdx.z / panels * PANEL, first_column = blockIdx.z % panels * PANEL;
    const int quarter = t / QUARTER, row = t % QUARTER / SIDE, column = t % SIDE;
    const bool works = first_row + SIDE * row < line.mics && first_column + 4 * column < line.mics;

    float z[SIDE][SIDE] = {};
    for (int start = begin; start < end; start += WARP) {
        const int n = start + lane;
        const float weight = n < points ? w[f * points + n] : 0.f;
        __syncthreads();
#pragma unroll 1
        for (int q = 2 * warp; q < 2 * warp + 2; ++q) {
            quad re, im, turned_re, turned_im;
#pragma unroll
            for (int i = 0; i < 4; ++i) {
                cx<float> g = line.wave(first_row + 4 * q + i, n);
                turned_re.v[i] = weight * (g.im + g.re);  // (1 - i) w g
                turned_im.v[i] = weight * (g.im - g.re);
                if (first_column != first_row) g = line.wave(first_column + 4 * q + i, n);
                re.v[i] = g.re;
                im.v[i] = g.im;
            }
            left[lane][q] = turned_re;
            left[WARP + lane][q] = turned_im;
            right[lane][q] = re;
            right[WARP + lane][q] = im;
        }
        __syncthreads();
        if (!works) continue;
#pragma unroll 1
        for (int some = quarter * (PARTS / 4); some < (quarter + 1) * (PARTS / 4); some += UNROLLED) {
#pragma unroll
            for (int i = 0; i < UNROLLED; ++i) {
                const int k = some + i;
                add_outer(z, left[k][2 * row], left[k][2 * row + 1], right[k][column], right[k][SIDE + column]);
            }
        }
    }

    // The quarters add up in `left`, one after another.
    for (int turn = 0; turn < 4; ++turn) {
        __syncthreads();
        if (turn != quarter) continue;
#pragma unroll
        for (int i = 0; i < SIDE; ++i) {
#pragma unroll
            for (int j = 0; j < SIDE; ++j) {
                float& sum = left[SIDE * row + i][j / 4 * SIDE + column].v[j % 4];
                sum = turn ? sum + z[i][j] : z[i][j];
            }
        }
    }
    __syncthreads();
    out += (f * gridDim.x + blockIdx.x) * mics * mics;
    for (int i = t; i < PANEL * PANEL; i += BLOCK) {
        const int m = first_row + i / PANEL, l = first_column + i % PANEL;
        if (m < line.mics && l < line.mics) out[m * line.mics + l] = left[i / PANEL][i % PANEL / 4].v[i % 4];
    }
}

// out[f, n] = |sum_m row[f, m] g[m, n]|^2 + sum_m own[f, m] |g[m, n]|^2. One thread owns one point.
template <class T>
__global__ void ray_projection(const unsigned* __restrict__ steps, const T* __restrict__ gain,
                               const long long* __restrict__ phase, const T* __restrict__ loss, long long mics,
                               long long points, const cx<T>* __restrict__ row, const T* __restrict__ own,
                               T* __restrict__ out) {
    const long long n = thread_index(), f = blockIdx.y;
    if (n >= points) return;
    const Line line = line_of(steps, gain, phase[f], loss[f], mics, points);
    cx<T> sum = {0, 0};
    T rest = 0;
#pragma unroll 4
    for (int m = 0; m < line.mics; ++m) {
        const cx<T> g = line.wave(m, int(n)), term = row[f * mics + m] * g;
        sum = {sum.re + term.re, sum.im + term.im};
        rest += own[f * mics + m] * squared(g);
    }
    out[f * points + n] = squared(sum) + rest;
}
