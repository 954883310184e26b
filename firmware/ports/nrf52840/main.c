/* The node on a bare nRF52840, at 115,200 baud on the pins that the DK wires to its USB bridge.
 *
 * EasyDMA receives into a ring without pause, so nothing is lost while the node computes. The
 * UARTE does not tell how far it has got, so PPI makes a timer count its bytes. */
#include "qc_port.h"
#include "qc_runtime.h"

#ifndef QC_TX_PIN
#define QC_TX_PIN 6 /* P0.06; add 32 for a pin of P1 */
#endif
#ifndef QC_RX_PIN
#define QC_RX_PIN 8
#endif

#define CLOCK_TASKS_HFCLKSTART QC_REGISTER(0x40000000)
#define CLOCK_EVENTS_HFCLKSTARTED QC_REGISTER(0x40000100)
#define UARTE0_TASKS_STARTRX QC_REGISTER(0x40002000)
#define UARTE0_TASKS_STARTTX QC_REGISTER(0x40002008)
#define UARTE0_EVENTS_RXDRDY QC_REGISTER(0x40002108)
#define UARTE0_EVENTS_ENDTX QC_REGISTER(0x40002120)
#define UARTE0_SHORTS QC_REGISTER(0x40002200)
#define UARTE0_INTENSET QC_REGISTER(0x40002304)
#define UARTE0_ENABLE QC_REGISTER(0x40002500)
#define UARTE0_PSEL_TXD QC_REGISTER(0x4000250C)
#define UARTE0_PSEL_RXD QC_REGISTER(0x40002514)
#define UARTE0_BAUDRATE QC_REGISTER(0x40002524)
#define UARTE0_RXD_PTR QC_REGISTER(0x40002534)
#define UARTE0_RXD_MAXCNT QC_REGISTER(0x40002538)
#define UARTE0_TXD_PTR QC_REGISTER(0x40002544)
#define UARTE0_TXD_MAXCNT QC_REGISTER(0x40002548)
#define TIMER0_TASKS_START QC_REGISTER(0x40008000)
#define TIMER0_TASKS_COUNT QC_REGISTER(0x40008008)
#define TIMER0_TASKS_CAPTURE0 QC_REGISTER(0x40008040)
#define TIMER0_MODE QC_REGISTER(0x40008504)
#define TIMER0_BITMODE QC_REGISTER(0x40008508)
#define TIMER0_CC0 QC_REGISTER(0x40008540)
#define NVMC_ICACHECNF QC_REGISTER(0x4001E540)
#define PPI_CHENSET QC_REGISTER(0x4001F504)
#define PPI_CH0_EEP QC_REGISTER(0x4001F510)
#define PPI_CH0_TEP QC_REGISTER(0x4001F514)
#define GPIO_OUTSET(pin) QC_REGISTER(0x50000508 + (pin) / 32 * 0x300)
#define GPIO_PIN_CNF(pin) QC_REGISTER(0x50000700 + (pin) / 32 * 0x300 + (pin) % 32 * 4)

#define UARTE0_INTERRUPT 2
#define UARTE_ENABLED 8
#define UARTE_BAUD_115200 0x01D60000u
#define UARTE_ENDRX_STARTRX (1u << 5)
#define UARTE_RXDRDY (1u << 2)
#define UARTE_MAX_TRANSFER 0xFFFFu
#define TIMER_LOW_POWER_COUNTER 2
#define TIMER_32_BITS 3
#define PIN_OUTPUT 3
#define PIN_INPUT_PULL_UP 12

#define RING_BYTES 2048 /* a power of two, so that the counts may wrap */
#define SETTLE_LOOPS 32

static volatile uint8_t ring[RING_BYTES];
static uint32_t arrived, taken;

static int has_input(void)
{
    int i;
    if (taken != arrived) {
        return 1;
    }
    TIMER0_TASKS_CAPTURE0 = 1;
    /* A byte is counted just before EasyDMA stores it, and a capture takes a timer clock. */
    for (i = 0; i < SETTLE_LOOPS; i++) {
        __asm__ volatile("nop");
    }
    arrived = TIMER0_CC0;
    if (arrived - taken > RING_BYTES) {
        taken = arrived; /* overrun: the host sends the frame again */
    }
    return taken != arrived;
}

static size_t uart_read(void *context, uint8_t *bytes, size_t capacity)
{
    size_t count = 0;
    (void)context;
    if (has_input()) {
        while (count < capacity && taken != arrived) {
            bytes[count++] = ring[taken++ % RING_BYTES];
        }
    }
    return count;
}

static void uart_write(void *context, const uint8_t *bytes, size_t size)
{
    (void)context;
    while (size > 0) {
        const size_t count = size < UARTE_MAX_TRANSFER ? size : UARTE_MAX_TRANSFER;
        UARTE0_TXD_PTR = (uint32_t)bytes;
        UARTE0_TXD_MAXCNT = count;
        UARTE0_EVENTS_ENDTX = 0;
        UARTE0_TASKS_STARTTX = 1;
        while (!UARTE0_EVENTS_ENDTX) {
        }
        bytes += count;
        size -= count;
    }
}

static void uart_start(void)
{
    /* The RC oscillator is too far off for a UART. */
    CLOCK_TASKS_HFCLKSTART = 1;
    while (!CLOCK_EVENTS_HFCLKSTARTED) {
    }

    TIMER0_MODE = TIMER_LOW_POWER_COUNTER;
    TIMER0_BITMODE = TIMER_32_BITS;
    TIMER0_TASKS_START = 1;
    PPI_CH0_EEP = (uint32_t)&UARTE0_EVENTS_RXDRDY;
    PPI_CH0_TEP = (uint32_t)&TIMER0_TASKS_COUNT;
    PPI_CHENSET = 1;

    GPIO_OUTSET(QC_TX_PIN) = 1u << QC_TX_PIN % 32;
    GPIO_PIN_CNF(QC_TX_PIN) = PIN_OUTPUT;
    GPIO_PIN_CNF(QC_RX_PIN) = PIN_INPUT_PULL_UP;
    UARTE0_PSEL_TXD = QC_TX_PIN;
    UARTE0_PSEL_RXD = QC_RX_PIN;
    UARTE0_BAUDRATE = UARTE_BAUD_115200;
    UARTE0_ENABLE = UARTE_ENABLED;
    UARTE0_RXD_PTR = (uint32_t)ring;
    UARTE0_RXD_MAXCNT = RING_BYTES;
    UARTE0_SHORTS = UARTE_ENDRX_STARTRX;
    UARTE0_INTENSET = UARTE_RXDRDY;
    UARTE0_TASKS_STARTRX = 1;
}

static void wait_for_input(void)
{
    UARTE0_EVENTS_RXDRDY = 0;
    (void)UARTE0_EVENTS_RXDRDY; /* the write has landed once this read returns */
    qc_wake_on(UARTE0_INTERRUPT);
    if (!has_input()) {
        qc_sleep();
    }
}

int main(void)
{
    static qc_port port = {NULL, uart_read, uart_write, NULL, NULL, QC_BOARD_NAME, RING_BYTES};
    NVMC_ICACHECNF = 1;
    uart_start();
    port.cycles = qc_cycles_start() ? qc_cycles : NULL;
    qc_node_start(&port);
    for (;;) {
        qc_node_poll();
        wait_for_input();
    }
}
