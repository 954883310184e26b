/* The node on QEMU's `microbit`: an nRF51, whose Cortex-M0 has no cycle counter.
 * It polls, which is enough only because QEMU holds bytes back while the UART is full. */
#include "qc_port.h"
#include "qc_runtime.h"

#define UART0_TASKS_STARTRX QC_REGISTER(0x40002000)
#define UART0_TASKS_STARTTX QC_REGISTER(0x40002008)
#define UART0_EVENTS_RXDRDY QC_REGISTER(0x40002108)
#define UART0_EVENTS_TXDRDY QC_REGISTER(0x4000211C)
#define UART0_INTENSET QC_REGISTER(0x40002304)
#define UART0_ENABLE QC_REGISTER(0x40002500)
#define UART0_RXD QC_REGISTER(0x40002518)
#define UART0_TXD QC_REGISTER(0x4000251C)
#define TIMER0_TASKS_START QC_REGISTER(0x40008000)

#define UART0_INTERRUPT 2
#define UART_ENABLED 4
#define UART_RXDRDY (1u << 2)
#define HELD_BYTES 4096

static size_t uart_read(void *context, uint8_t *bytes, size_t capacity)
{
    size_t count = 0;
    (void)context;
    while (count < capacity && UART0_EVENTS_RXDRDY) {
        UART0_EVENTS_RXDRDY = 0;
        bytes[count++] = (uint8_t)UART0_RXD;
    }
    return count;
}

static void uart_write(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    while (size-- > 0) {
        UART0_EVENTS_TXDRDY = 0;
        UART0_TXD = *bytes++;
        while (!UART0_EVENTS_TXDRDY) {
        }
    }
}

int main(void)
{
    static const qc_port port = {NULL, uart_read, uart_write, NULL, NULL, QC_BOARD_NAME, HELD_BYTES};
    UART0_ENABLE = UART_ENABLED;
    UART0_INTENSET = UART_RXDRDY;
    UART0_TASKS_STARTTX = 1;
    UART0_TASKS_STARTRX = 1;
    TIMER0_TASKS_START = 1; /* wakes QEMU's main loop, which else takes 1 s to see the receiver */
    qc_node_start(&port);
    for (;;) {
        qc_node_poll();
        qc_wake_on(UART0_INTERRUPT);
        if (!UART0_EVENTS_RXDRDY) {
            qc_sleep();
        }
    }
}
