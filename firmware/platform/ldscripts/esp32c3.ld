/* ESP32-C3 direct boot. The ROM maps all of flash twice, for code and for constants, so each
 * section lies at the same offset in its window as in flash. The build fills in the sizes,
 * and checks the whole image against the size of the flash. */
MEMORY
{
    CODE (rx) : ORIGIN = 0x42000000, LENGTH = 8M
    CONSTANTS (r) : ORIGIN = 0x3C000000, LENGTH = 8M
    RAM (rw) : ORIGIN = 0x3FC80000, LENGTH = @RAM_BYTES@
}

SECTIONS
{
    .text : AT(0) {
        LONG(0xAEDB041D)
        LONG(0xAEDB041D)
        KEEP(*(.entry))
        *(.text .text.*)
        . = ALIGN(64);
    } > CODE

    .rodata ORIGIN(CONSTANTS) + SIZEOF(.text) : AT(SIZEOF(.text)) {
        *(.rodata .rodata.* .srodata .srodata.*)
        . = ALIGN(16);
    } > CONSTANTS

    /* The stack comes first, so an overflow leaves RAM and faults rather than spoiling data. */
    .stack (NOLOAD) : AT(ORIGIN(RAM)) {
        . += @STACK_BYTES@;
        qc_stack_top = .;
    } > RAM

    .data : AT(SIZEOF(.text) + SIZEOF(.rodata)) ALIGN(16) {
        qc_data_start = .;
        *(.data .data.* .sdata .sdata.*)
        . = ALIGN(4);
        qc_data_end = .;
    } > RAM
    qc_data_source = ORIGIN(CONSTANTS) + LOADADDR(.data);

    .bss (NOLOAD) : AT(ADDR(.bss)) ALIGN(16) {
        qc_bss_start = .;
        *(.bss .bss.* .sbss .sbss.* COMMON)
        . = ALIGN(4);
        qc_bss_end = .;
    } > RAM

    /DISCARD/ : { *(.eh_frame*) }
}
