/* Calls one generated kernel, which the linker names `entry`.
 *
 * The input is 32-bit integers (count, option, the number of buffers), then each buffer's size and bytes.
 * The output is the bytes of each buffer after the call.
 */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

enum { MAX_BUFFERS = 64, ALIGNMENT = 64 };

void entry(void **buffers, int count, int option);

static void take(void *target, size_t size) {
    if (target == NULL || fread(target, 1, size, stdin) != size) exit(2);
}

int main(void) {
    int32_t header[3], sizes[MAX_BUFFERS];
    void *buffers[MAX_BUFFERS];
    take(header, sizeof header);
    if (header[2] > MAX_BUFFERS) return 2;
    for (int index = 0; index < header[2]; index++) {
        take(&sizes[index], sizeof sizes[index]);
        /* A static kernel may write one vector before the start of a row. */
        char *memory = aligned_alloc(ALIGNMENT, (sizes[index] / ALIGNMENT + 2) * ALIGNMENT);
        buffers[index] = memory == NULL ? NULL : memory + ALIGNMENT;
        take(buffers[index], sizes[index]);
    }
    entry(buffers, header[0], header[1]);
    for (int index = 0; index < header[2]; index++) fwrite(buffers[index], 1, sizes[index], stdout);
    return 0;
}
