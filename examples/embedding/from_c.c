/* Calls an exported model of three inputs and two outputs. Usage: from_c ALPHA RE NCRIT */
#include <stdio.h>
#include <stdlib.h>

void wing_eval(const double *x, double *y);
void wing_gradient(const double *x, double *y, double *dy);

int main(int count, char **arguments) {
    double x[3], y[2], dy[2][3];
    if (count != 4) return fprintf(stderr, "give three numbers\n"), 2;
    for (int j = 0; j < 3; j++) x[j] = atof(arguments[j + 1]);
    wing_eval(x, y);
    printf("%.17g %.17g\n", y[0], y[1]);
    wing_gradient(x, y, dy[0]);
    for (int i = 0; i < 2; i++) printf("%.17g %.17g %.17g\n", dy[i][0], dy[i][1], dy[i][2]);
    return 0;
}
