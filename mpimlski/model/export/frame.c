/* A surrogate written by mpimlski VERSION. C99; it needs only the maths library, and no -ffast-math.
 *
 * x has the inputs in the order of PREFIX_input_names, and y the outputs in that of PREFIX_output_names.
 * dy[i * inputs + j] is the derivative of output i by input j. Beyond the model's box all results are NaN.
 * The functions allocate nothing and keep no state, so any number of threads may call them.
 */
#include <math.h>

void PREFIX_eval(const double *x, double *y);
void PREFIX_gradient(const double *x, double *y, double *dy);

/* TABLES */

void PREFIX_gradient(const double *x, double *y, double *dy) {
    enum { D = SURROGATE_INPUTS, C = SURROGATE_COLUMNS };
    const double *data = surrogate_data;
    double unit[D], stretch[D], columns[C + 1] = {0}, slopes[C * D + 1] = {0};
    int is_inside = 1;
    for (int j = 0; j < D; j++) {
        const double *axis = data + SURROGATE_AXES + 4 * j; /* low, high, is logarithmic, slack */
        double width = axis[2] != 0 ? log(axis[1] / axis[0]) : axis[1] - axis[0];
        double u = (axis[2] != 0 ? log(x[j] / axis[0]) : x[j] - axis[0]) / width;
        is_inside &= fabs(u - 0.5) <= 0.5 + axis[3];
        unit[j] = fmin(fmax(u, 0), 1), stretch[j] = axis[2] != 0 ? width * x[j] : width;
    }
    if (is_inside) surrogate_columns(unit, columns, dy ? slopes : 0);
    for (long i = 0; i < SURROGATE_OUTPUTS; i++) {
        const long mixing = SURROGATE_MIXING, first = mixing < 0 ? i : 0, last = mixing < 0 ? i + 1 : C;
        double value = is_inside ? data[SURROGATE_CONSTANT + i] : (double)NAN;
        for (long c = first; c < last; c++) value += (mixing < 0 ? 1 : data[mixing + c * SURROGATE_OUTPUTS + i]) * columns[c];
        const int is_logarithm = data[SURROGATE_LOGARITHMS + i] != 0;
        y[i] = is_logarithm ? exp(value) : value;
        for (int j = 0; dy && j < D; j++) {
            double slope = is_inside ? 0 : (double)NAN;
            for (long c = first; c < last; c++) slope += (mixing < 0 ? 1 : data[mixing + c * SURROGATE_OUTPUTS + i]) * slopes[c * D + j];
            dy[i * D + j] = slope / stretch[j] * (is_logarithm ? y[i] : 1);
        }
    }
}

void PREFIX_eval(const double *x, double *y) { PREFIX_gradient(x, y, 0); }
