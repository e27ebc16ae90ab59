/* A tiot_board for the CC1310 and CC1350, on TI's RF and NVS drivers.
 * It compiles against TI's headers, but has never run on a chip. */
#ifndef TIOT_CC13X0_H
#define TIOT_CC13X0_H

#include <ti/drivers/NVS.h>
#include <ti/drivers/rf/RF.h>

#include "tiot.h"

/* Where `tiot provision` records are flashed: the last page but one. */
#define TIOT_CC13X0_RECORD ((const uint8_t *)0x1e000)

/* `mode` and `setup` are SmartRF Studio's export for the board, with its patches, overrides and
 * power: CMD_PROP_RADIO_DIV_SETUP at the site's bit rate for SUN FSK, or CMD_RADIO_SETUP for BLE.
 * The port changes `setup`. `flash` is an open region of at least three pages.
 * `duty_permille` is the band's limit on the time on the air in any hour: 10 for 1%, and 1000
 * where there is none. Frames beyond it are dropped.
 * Gives NULL if one of these will not do. */
const tiot_board *tiot_cc13x0_open(RF_Mode *mode, RF_RadioSetup *setup, NVS_Handle flash,
                                   uint16_t duty_permille);

/* Sleeps for up to so long, until a frame comes or tiot_cc13x0_wake is called. */
void tiot_cc13x0_sleep(uint32_t micros);

/* Ends the present or the next sleep. An interrupt may call it. */
void tiot_cc13x0_wake(void);

#endif
