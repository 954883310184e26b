/* A Cortex-M with flash at 0. The build fills in the sizes from platformio.ini. */
MEMORY
{
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = @FLASH_BYTES@
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = @RAM_BYTES@
}

SECTIONS
{
    .text : {
        KEEP(*(.vectors))
        *(.text .text.*)
        *(.rodata .rodata.*)
        . = ALIGN(16);
    } > FLASH

    /* The stack comes first, so an overflow leaves RAM and faults rather than spoiling data. */
    .stack (NOLOAD) : {
        . += @STACK_BYTES@;
        qc_stack_top = .;
    } > RAM

    .data : ALIGN(16) {
        qc_data_start = .;
        *(.data .data.*)
        . = ALIGN(4);
        qc_data_end = .;
    } > RAM AT > FLASH
    qc_data_source = LOADADDR(.data);

    .bss (NOLOAD) : ALIGN(16) {
        qc_bss_start = .;
        *(.bss .bss.* COMMON)
        . = ALIGN(4);
        qc_bss_end = .;
    } > RAM AT > RAM

    /DISCARD/ : { *(.ARM.exidx* .ARM.extab*) }
}
