/* A small MPI program: the integral of exp(a x) cos(b x) over [0, 1], shared among the ranks.
 *
 * Usage: mpi_solver A B [SECONDS]. It waits so long, as a real solver would work. Before its result, each rank prints
 * its host, process number and cores, and when it started and ended.
 */
#define _GNU_SOURCE
#include <math.h>
#include <mpi.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_REALTIME, &time);
    return time.tv_sec + 1e-9 * time.tv_nsec;
}

int main(int count, char **arguments) {
    const double started = now();
    const int cells = 100000;
    int rank, size;
    MPI_Init(&count, &arguments);
    MPI_Comm_rank(MPI_COMM_WORLD, &rank), MPI_Comm_size(MPI_COMM_WORLD, &size);
    if (count < 3) MPI_Abort(MPI_COMM_WORLD, 2);
    double a = atof(arguments[1]), b = atof(arguments[2]), own = 0, total;
    for (int cell = rank; cell < cells; cell += size) own += exp(a * (cell + 0.5) / cells) * cos(b * (cell + 0.5) / cells) / cells;
    if (count > 3) usleep(1e6 * atof(arguments[3]));
    MPI_Reduce(&own, &total, 1, MPI_DOUBLE, MPI_SUM, 0, MPI_COMM_WORLD);

    char host[64] = "", line[200], *lines = malloc(200 * size);
    cpu_set_t cores;
    int first = 0;
    gethostname(host, sizeof host - 1), sched_getaffinity(0, sizeof cores, &cores);
    while (!CPU_ISSET(first, &cores)) first++;
    snprintf(line, sizeof line, "rank %d host %s pid %d cores %d from %d time %.3f %.3f", rank, host, (int)getpid(),
             CPU_COUNT(&cores), first, started, now());
    MPI_Gather(line, 200, MPI_CHAR, lines, 200, MPI_CHAR, 0, MPI_COMM_WORLD);
    for (int other = 0; !rank && other < size; other++) puts(lines + 200 * other);
    if (!rank) printf("%.17g\n", total);
    free(lines);
    return MPI_Finalize();
}
