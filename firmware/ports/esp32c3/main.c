/* The node on a bare ESP32-C3, on UART0 as the ROM leaves it: 115,200 baud, TX on GPIO21 and RX
 * on GPIO20. The CPU keeps the ROM's clock too, since changing it would change the baud rate. */
#include "qc_port.h"
#include "qc_runtime.h"

#define UART0_FIFO QC_REGISTER(0x60000000)
#define UART0_STATUS QC_REGISTER(0x6000001C)

#define FIFO_BYTES 128
#define RX_COUNT(status) ((status) & 0x3FF)
#define TX_COUNT(status) ((status) >> 16 & 0x3FF)

static size_t uart_read(void *context, uint8_t *bytes, size_t capacity)
{
    const size_t waiting = RX_COUNT(UART0_STATUS);
    size_t count;
    (void)context;
    for (count = 0; count < waiting && count < capacity; count++) {
        bytes[count] = (uint8_t)UART0_FIFO;
    }
    return count;
}

static void uart_write(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    while (size > 0) {
        size_t queued = TX_COUNT(UART0_STATUS);
        for (; queued < FIFO_BYTES - 1 && size > 0; queued++, size--) {
            UART0_FIFO = *bytes++;
        }
    }
}

int main(void)
{
    static qc_port port = {NULL, uart_read, uart_write, NULL, NULL, QC_BOARD_NAME, FIFO_BYTES};
    port.cycles = qc_cycles_start() ? qc_cycles : NULL;
    qc_node_start(&port);
    for (;;) {
        qc_node_poll();
    }
}
