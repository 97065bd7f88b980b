
/* A sum of tensor products. Each basis is a row of surrogate_bases, and each term in surrogate_terms is the offset of
 * its coefficients, its number of axes, and the basis of each. */
enum { BASIS_KIND, BASIS_AXIS, BASIS_LEVEL, BASIS_GHOSTS, BASIS_REACH, BASIS_NODES, BASIS_COLUMNS, BASIS_KEPT, BASIS_DATA, BASIS_ROW };

typedef struct {
    double values[2][SURROGATE_KEPT + 1]; /* the basis functions, and their derivatives */
    long first[SURROGATE_BASES + 1], count[SURROGATE_BASES + 1];
} surrogate_work;

static long surrogate_gaussians(const long *basis, double u, double raw[2][SURROGATE_RAW], long *first) {
    const double pi = 3.14159265358979323846, cells = ldexp(1, (int)basis[BASIS_LEVEL]), shape = surrogate_data[basis[BASIS_DATA]];
    double t = u, by_unit = cells;
    if (SURROGATE_CHEBYSHEV) {
        t = fmin(fmax(atan2(sqrt(u), sqrt(1 - u)) / (pi / 2), 1e-14), 1 - 1e-14);
        by_unit /= pi / 2 * sin(pi * fmin(t, 1 - t));
    }
    const double position = t * cells, to_end = t < 0.5 ? position : position - cells, c2 = shape * shape;
    long count = 0;
    *first = (long)fmax(ceil(position) - (double)(basis[BASIS_REACH] - basis[BASIS_GHOSTS]), 0);
    for (; count <= 2 * basis[BASIS_REACH] && *first + count < basis[BASIS_NODES]; count++) {
        double s = position - (double)(*first + count - basis[BASIS_GHOSTS]), slope = -2 * c2 * s;
        /* The slope of an even function cancels near an end; distance times curvature does not. */
        if (SURROGATE_CHEBYSHEV && to_end * to_end < 1e-8) slope = to_end * (slope * slope - 2 * c2);
        raw[0][count] = exp(-c2 * s * s), raw[1][count] = raw[0][count] * slope * by_unit;
    }
    return count;
}

static long surrogate_polynomials(long count, double u, double raw[2][SURROGATE_RAW]) {
    double x = 1 - 2 * u, value = 1, before = x, slope = 0, slope_before = -2;
    for (long k = 0; k < count; k++) {
        double next = 2 * x * value - before, next_slope = 2 * x * slope - 4 * value - slope_before;
        raw[0][k] = before = value, raw[1][k] = slope_before = slope;
        value = next, slope = next_slope;
    }
    return count;
}

/* out[0] is the contraction over `axes` axes, and out[1 + a] its derivative along the a-th of them. */
static void surrogate_contract(const surrogate_work *work, const long *along, long axes, const double *coefficients,
                               int wants_slopes, double *out) {
    for (long a = 0; a <= axes; a++) out[a] = axes ? 0 : *coefficients;
    if (!axes) return;
    long stride = SURROGATE_COLUMNS;
    for (long a = 1; a < axes; a++) stride *= surrogate_bases[along[a] * BASIS_ROW + BASIS_COLUMNS];
    const long kept = surrogate_bases[*along * BASIS_ROW + BASIS_KEPT];
    coefficients += work->first[*along] * stride;
    for (long k = 0; k < work->count[*along]; k++, coefficients += stride) {
        double inner[SURROGATE_INPUTS + 1], value = work->values[0][kept + k];
        if (axes > 1) surrogate_contract(work, along + 1, axes - 1, coefficients, wants_slopes, inner);
        else inner[0] = *coefficients;
        out[0] += value * inner[0];
        for (long a = 0; wants_slopes && a < axes; a++) out[1 + a] += a ? value * inner[a] : work->values[1][kept + k] * inner[0];
    }
}

static void surrogate_columns(const double *unit, double *columns, double *slopes) {
    surrogate_work work;
    work.first[0] = work.count[0] = 0; /* a constant has no basis, and compilers would warn */
    for (long b = 0; b < SURROGATE_BASES; b++) {
        const long *basis = surrogate_bases + b * BASIS_ROW, is_mixed = basis[BASIS_KIND] % 2, width = basis[BASIS_COLUMNS];
        double raw[2][SURROGATE_RAW], u = unit[basis[BASIS_AXIS]];
        long first = 0, count = basis[BASIS_KIND] < 2 ? surrogate_gaussians(basis, u, raw, &first)
                                                      : surrogate_polynomials(basis[BASIS_NODES], u, raw);
        work.first[b] = is_mixed ? 0 : first, work.count[b] = is_mixed ? width : count;
        for (int part = 0; part < (slopes ? 2 : 1); part++)
            for (long c = 0; c < work.count[b]; c++) {
                double sum = is_mixed ? 0 : raw[part][c];
                for (long k = 0; is_mixed && k < count; k++)
                    sum += raw[part][k] * surrogate_data[basis[BASIS_DATA] + 1 + (first + k) * width + c];
                work.values[part][basis[BASIS_KEPT] + c] = sum;
            }
    }
    const long *term = surrogate_terms;
    for (long t = 0; t < SURROGATE_TERMS; t++, term += 2 + term[1])
        for (long c = 0; c < SURROGATE_COLUMNS; c++) {
            double out[SURROGATE_INPUTS + 1] = {0};
            surrogate_contract(&work, term + 2, term[1], surrogate_data + term[0] + c, slopes != 0, out);
            columns[c] += out[0];
            for (long a = 0; slopes && a < term[1]; a++)
                slopes[c * SURROGATE_INPUTS + surrogate_bases[term[2 + a] * BASIS_ROW + BASIS_AXIS]] += out[1 + a];
        }
}
