/* cortex-m-rt includes this for the names of interrupt handlers. There are none. */
