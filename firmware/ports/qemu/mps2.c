/* The node on QEMU's `mps2-an386`: a Cortex-M4 with Arm's CMSDK UART.
 * It polls, which is enough only because QEMU holds bytes back while the UART is full. */
#include "qc_port.h"
#include "qc_runtime.h"

#define UART0_DATA QC_REGISTER(0x40004000)
#define UART0_STATE QC_REGISTER(0x40004004)
#define UART0_CTRL QC_REGISTER(0x40004008)
#define UART0_INTCLEAR QC_REGISTER(0x4000400C)
#define UART0_BAUDDIV QC_REGISTER(0x40004010)

#define UART0_RX_INTERRUPT 0
#define STATE_TX_FULL 1u
#define STATE_RX_FULL 2u
#define CTRL_TX 1u
#define CTRL_RX 2u
#define CTRL_RX_INTERRUPT 8u
#define INTCLEAR_RX 2u
#define CLOCK_HZ 25000000
#define HELD_BYTES 4096

static size_t uart_read(void *context, uint8_t *bytes, size_t capacity)
{
    size_t count = 0;
    (void)context;
    while (count < capacity && UART0_STATE & STATE_RX_FULL) {
        bytes[count++] = (uint8_t)UART0_DATA;
    }
    return count;
}

static void uart_write(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    while (size-- > 0) {
        while (UART0_STATE & STATE_TX_FULL) {
        }
        UART0_DATA = *bytes++;
    }
}

int main(void)
{
    static qc_port port = {NULL, uart_read, uart_write, NULL, NULL, QC_BOARD_NAME, HELD_BYTES};
    UART0_BAUDDIV = CLOCK_HZ / 115200;
    UART0_CTRL = CTRL_TX | CTRL_RX | CTRL_RX_INTERRUPT;
    (void)UART0_DATA; /* wakes QEMU's main loop, which else takes 1 s to see the receiver */
    port.cycles = qc_cycles_start() ? qc_cycles : NULL;
    qc_node_start(&port);
    for (;;) {
        qc_node_poll();
        UART0_INTCLEAR = INTCLEAR_RX;
        qc_wake_on(UART0_RX_INTERRUPT);
        if (!(UART0_STATE & STATE_RX_FULL)) {
            qc_sleep();
        }
    }
}
