/* The node on any Arduino core, over `Serial` at 115,200 baud. */
#include <Arduino.h>

#if defined(ARDUINO_NRF52_ADAFRUIT) && defined(USE_TINYUSB)
#include <Adafruit_TinyUSB.h> /* without this, `Serial` does not link */
#endif

#include "qc_port.h"

/* On an ESP32 with native USB, `Serial` is that and `Serial0` is the UART. A board may have a
 * socket for either or both, so the node listens on both and answers where it was asked. */
#if defined(ARDUINO_ARCH_ESP32) && ARDUINO_USB_CDC_ON_BOOT
#define HAS_TWO_LINKS
#endif

namespace {

const unsigned long BAUD_RATE = 115200;
const unsigned long LONGEST_BUSY_MS = 200;

#ifdef ARDUINO_ARCH_ESP32
const uint16_t RECEIVE_BYTES = 2048;
#else
const uint16_t RECEIVE_BYTES = 63; /* what a ring of 64 holds, as on the nRF5 core */
#endif

Stream *active_link = &Serial;

template <typename Link> void open_link(Link &link)
{
#ifdef ARDUINO_ARCH_ESP32
    link.setRxBufferSize(RECEIVE_BYTES); /* this has no effect after begin() */
#endif
    link.begin(BAUD_RATE);
}

size_t link_read(void *, uint8_t *bytes, size_t capacity)
{
    size_t count = 0;
#ifdef HAS_TWO_LINKS
    if (Serial.available() > 0) {
        active_link = &Serial;
    } else if (Serial0.available() > 0) {
        active_link = &Serial0;
    }
#endif
    while (count < capacity && active_link->available() > 0) {
        bytes[count++] = static_cast<uint8_t>(active_link->read());
    }
    return count;
}

void link_write(void *, const uint8_t *bytes, size_t size)
{
    while (size > 0) {
        const size_t sent = active_link->write(bytes, size);
        if (sent == 0) {
            return; /* USB with nobody listening */
        }
        bytes += sent;
        size -= sent;
    }
}

/* yield() would not do: the idle task, which feeds the ESP32's watchdog, has a lower priority. */
void breathe(void *)
{
    static unsigned long rested;
    if (millis() - rested >= LONGEST_BUSY_MS) {
        delay(1);
        rested = millis();
    }
}

#if defined(ARDUINO_ARCH_ESP32)

void start_cycles() {}

uint32_t read_cycles(void *)
{
    return ESP.getCycleCount();
}

#elif defined(__ARM_ARCH_7EM__) || defined(__ARM_ARCH_7M__)

/* By address, since not every core's Arduino.h brings CMSIS with it. */
void start_cycles()
{
    *reinterpret_cast<volatile uint32_t *>(0xE000EDFC) |= 1ul << 24; /* DEMCR.TRCENA */
    *reinterpret_cast<volatile uint32_t *>(0xE0001000) |= 1ul;       /* DWT_CTRL.CYCCNTENA */
}

uint32_t read_cycles(void *)
{
    return *reinterpret_cast<volatile uint32_t *>(0xE0001004); /* DWT_CYCCNT */
}

#else

void start_cycles() {}

uint32_t read_cycles(void *)
{
    return 0;
}

#endif

bool cycles_advance()
{
    const uint32_t before = read_cycles(NULL);
    delayMicroseconds(10);
    return read_cycles(NULL) != before;
}

} // namespace

void setup()
{
    static qc_port port = {NULL, link_read, link_write, NULL, breathe, QC_BOARD_NAME, RECEIVE_BYTES};
    open_link(Serial);
#ifdef HAS_TWO_LINKS
    open_link(Serial0);
#endif
    start_cycles();
    port.cycles = cycles_advance() ? read_cycles : NULL;
    qc_node_start(&port);
}

void loop()
{
    qc_node_poll();
    breathe(NULL);
}
