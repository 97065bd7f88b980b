
/* A mean of kernel sums, each under its own embedding of the inputs. Each is a row of surrogate_processes. */
enum { SUM_FIRST, SUM_COLUMNS, SUM_CENTRES, SUM_FEATURES, SUM_FRONTS, SUM_PARTS, SUM_DATA, SUM_IS_PRODUCT, SUM_PROFILES, SUM_ROW = 10 };

/* A Gaussian, Matern 5/2 or Matern 3/2 at the squared distance s, and its derivative by s. */
static double surrogate_profile(long profile, double s, double *slope) {
    if (profile == 0) return *slope = -0.5 * exp(-0.5 * s), -2 * *slope;
    double r = sqrt((profile == 1 ? 5 : 3) * s), e = exp(-r);
    *slope = profile == 1 ? -5. / 6 * (1 + r) * e : -1.5 * e;
    return (1 + r + (profile == 1 ? 5. / 3 * s : 0)) * e;
}

/* The kernel between z and a centre. Its derivatives by z, times `weight`, are added to `by_z` if that is given. */
static double surrogate_kernel(const long *row, const double *z, const double *centre, const double *shares, const double *finer,
                               double mix, double weight, double *by_z) {
    double total = 0;
    for (long part = 0; part < row[SUM_PARTS]; part++) {
        const int is_product = !part && row[SUM_IS_PRODUCT];
        double value = is_product, slope = 1, change[SURROGATE_FEATURES], amplitude = part ? mix : 1;
        for (long a = 0; a < row[SUM_FEATURES]; a++) {
            double scale = part ? finer[a] : 1, step = (z[a] - centre[a]) * scale, own;
            if (is_product) {
                double factor = 1 + shares[a] * (surrogate_profile(row[SUM_PROFILES], step * step, &own) - 1);
                value *= factor, change[a] = 2 * step * own * shares[a] / factor;
            } else {
                value += step * step, change[a] = 2 * step * scale;
            }
        }
        if (is_product) slope = value;
        else value = surrogate_profile(row[SUM_PROFILES + part], value, &slope);
        total += amplitude * value;
        for (long a = 0; by_z && a < row[SUM_FEATURES]; a++) by_z[a] += weight * amplitude * slope * change[a];
    }
    return total;
}

static void surrogate_columns(const double *unit, double *columns, double *slopes) {
    enum { D = SURROGATE_INPUTS };
    for (const long *row = surrogate_processes; row < surrogate_processes + SURROGATE_PROCESSES * SUM_ROW; row += SUM_ROW) {
        const long q = row[SUM_FEATURES], fronts = row[SUM_FRONTS], n = row[SUM_CENTRES], m = row[SUM_COLUMNS];
        const double *head = surrogate_data + row[SUM_DATA]; /* its weight, the transform's unit and power, the mix */
        const double *bend = head + 4, *scale = bend + D, *tilt = scale + D, *normals = tilt + D, *offset = normals + (q - D) * D;
        const double *height = offset + fronts, *shares = height + fronts, *finer = shares + q, *mean = finer + q;
        const double *centres = mean + m, *coefficients = centres + n * q;
        double bent[D], z[SURROGATE_FEATURES + D], steepness[SURROGATE_FEATURES + D], log_amplitude = 0;
        for (int j = 0; j < D; j++) {
            bent[j] = unit[j] - 0.5 + bend[j] * unit[j] * (1 - unit[j]) / 2;
            z[j] = bent[j] * scale[j], log_amplitude += bent[j] * tilt[j];
        }
        for (long a = D; a < q; a++) {
            z[a] = 0, steepness[a] = 1;
            for (int j = 0; j < D; j++) z[a] += normals[(a - D) * D + j] * bent[j];
            if (a < q - fronts) continue;
            double step = tanh(z[a] + offset[a - q + fronts]);
            z[a] = height[a - q + fronts] * step, steepness[a] = height[a - q + fronts] * (1 - step * step);
        }
        const double amplitude = exp(fmin(fmax(log_amplitude, -50), 50));
        for (long c = 0; c < m; c++) {
            double sum = 0, by_z[SURROGATE_FEATURES + D] = {0};
            for (long k = 0; k < n; k++) {
                double weight = coefficients[k * m + c];
                sum += weight * surrogate_kernel(row, z, centres + k * q, shares, finer, head[3], weight, slopes ? by_z : 0);
            }
            double value = mean[c] + amplitude * sum, by_value = 1;
            if (head[1] != 0) {
                double shifted = fmax(head[2] * value, -1 + 1e-12);
                value = head[1] * exp(fmin(head[2] != 0 ? log1p(shifted) / head[2] : value, 200));
                by_value = shifted > -1 + 1e-12 ? value / (1 + shifted) : 0;
            }
            columns[row[SUM_FIRST] + c] += head[0] * value;
            for (int j = 0; slopes && j < D; j++) {
                double by_bent = by_z[j] * scale[j] + sum * tilt[j];
                for (long a = D; a < q; a++) by_bent += by_z[a] * steepness[a] * normals[(a - D) * D + j];
                slopes[(row[SUM_FIRST] + c) * D + j] += head[0] * by_value * amplitude * by_bent * (1 + bend[j] * (0.5 - unit[j]));
            }
        }
    }
}
