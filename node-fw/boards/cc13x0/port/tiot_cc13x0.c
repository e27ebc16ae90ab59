#include "tiot_cc13x0.h"

#include <string.h>

#include <ti/devices/DeviceFamily.h>
#include DeviceFamily_constructPath(driverlib/rf_ble_cmd.h)
#include DeviceFamily_constructPath(driverlib/rf_ble_mailbox.h)
#include DeviceFamily_constructPath(driverlib/rf_data_entry.h)
#include DeviceFamily_constructPath(driverlib/rf_prop_mailbox.h)
#include <ti/drivers/dpl/ClockP.h>
#include <ti/drivers/dpl/SemaphoreP.h>

#include "tiot_duty.h"

/* From a command's start trigger to its first bit. Measure it on the board. */
#ifndef TIOT_RAMP_US
#define TIOT_RAMP_US 200
#endif
#ifndef TIOT_CLEAR_DBM
#define TIOT_CLEAR_DBM (-90)
#endif

enum {
    MAX_FRAME = 120,
    ENTRIES = 2,
    MAX_OVERRIDES = 40,
    TICKS_A_US = 4,
    /* Powering the RF core up takes about 1.6 ms, so short pauses leave it on. */
    POWER_UP_US = 2500,
    INACTIVITY_US = 20000,
    /* A frame that is due this soon after the last is a fragment of the same packet. */
    FRAGMENT_US = 1000,
    /* The preamble's fourth octet, and the delimiter of an uncoded frame. */
    FSK_SYNC = 0x55904e,
    PHR_FCS_16 = 0x1000,
    PHR_WHITENED = 0x0800,
    /* A PDU's header and address. */
    BLE_HEAD = 8,
    /* The octets around a frame: preamble, delimiter or access address, header and checksum. */
    FSK_OVERHEAD = 10,
    BLE_OVERHEAD = 8,
};

static RF_Object object;
static RF_Handle radio;
static RF_Mode *radio_mode;
static RF_RadioSetup *radio_setup;
static uint32_t overrides[MAX_OVERRIDES];
static SemaphoreP_Struct wakeup;
static bool is_ble;
static uint32_t bit_rate;
static tiot_duty duty;

/* The RF core fills these in turn: the length of what follows, then the frame. */
static struct {
    rfc_dataEntryPointer_t header;
    uint8_t data[1 + MAX_FRAME + 3];
    volatile uint32_t end;
    volatile bool stamped;
} entries[ENTRIES];
static dataQueue_t queue;
static unsigned next_entry;
static bool entry_lent;

static rfc_bleGenericRxPar_t ble_rx;
static union {
    rfc_CMD_PROP_RX_ADV_t fsk;
    rfc_CMD_BLE_GENERIC_RX_t ble;
    RF_Op op;
} rx;
static RF_CmdHandle rx_handle = RF_ALLOC_ERROR;

/* The radio timer wraps every 1,073 s, and the node reads it at least once a minute. */
static uint64_t ticks(void) {
    static uint64_t last;
    last += (uint32_t)(RF_getCurrentTime() - (uint32_t)last);
    return last;
}

static uint64_t now(void *context) {
    (void)context;
    return ticks() / TICKS_A_US;
}

static uint32_t random_number(void *context) {
    (void)context;
    return RF_getCurrentTime();
}

/* The standard sends an octet's lowest bit first, and the chip its highest. */
static void mirror(uint8_t *to, const uint8_t *from, size_t length) {
    for (size_t i = 0; i < length; i++) {
        unsigned x = from[i];
        x = (x & 0x0f) << 4 | x >> 4;
        x = (x & 0x33) << 2 | (x >> 2 & 0x33);
        to[i] = (uint8_t)((x & 0x55) << 1 | (x >> 1 & 0x55));
    }
}

static void on_frame(RF_Handle handle, RF_CmdHandle command, RF_EventMask events) {
    (void)handle, (void)command, (void)events;
    uint32_t end = RF_getCurrentTime();
    for (unsigned i = 0; i < ENTRIES; i++) {
        if (entries[i].header.status == DATA_ENTRY_FINISHED && !entries[i].stamped) {
            entries[i].end = end;
            entries[i].stamped = true;
        }
    }
    /* Also when the command ends by itself, as on a full queue, so that it is started again. */
    tiot_cc13x0_wake();
}

static bool listen_for(void *context, bool on) {
    (void)context;
    bool running = rx_handle >= 0 && *(volatile uint16_t *)&rx.op.status <= ACTIVE;
    if (on && running) {
        return true;
    }
    if (rx_handle >= 0) {
        RF_cancelCmd(radio, rx_handle, 0);
        RF_pendCmd(radio, rx_handle, 0);
        rx_handle = RF_ALLOC_ERROR;
    }
    if (on) {
        rx.op.status = IDLE;
        rx_handle = RF_postCmd(radio, &rx.op, RF_PriorityNormal, on_frame, RF_EventRxEntryDone);
    }
    return !on || rx_handle >= 0;
}

static bool tune_fsk(const tiot_channel *channel) {
    rfc_CMD_PROP_RADIO_DIV_SETUP_t *setup = &radio_setup->prop_div;
    uint64_t rate = 24000000ull * setup->symbolRate.rateWord >> 20;
    if (rate != (uint64_t)channel->bit_rate * setup->symbolRate.preScale) {
        return false;
    }
    setup->centerFreq = (uint16_t)(channel->frequency_hz / 1000000);
    setup->preamConf.nPreamBytes = 3;
    setup->preamConf.preamMode = 0;
    setup->formatConf.nSwBits = 24;
    setup->formatConf.bBitReversal = 0;
    setup->formatConf.bMsbFirst = 1;
    setup->formatConf.fecMode = 0;
    /* Whitening and the FCS follow each frame's header. */
    setup->formatConf.whitenMode = 7;
    rx.fsk = (rfc_CMD_PROP_RX_ADV_t){
        .commandNo = CMD_PROP_RX_ADV,
        .condition.rule = COND_NEVER,
        .pktConf = {.bRepeatOk = 1, .bRepeatNok = 1, .bUseCrc = 1},
        .rxConf = {.bAutoFlushIgnored = 1, .bAutoFlushCrcErr = 1},
        .syncWord0 = FSK_SYNC,
        .maxPktLen = MAX_FRAME + 2,
        .hdrConf = {.numHdrBits = 16, .numLenBits = 11},
        /* For FCS-32. The RF core allows for a header that says FCS-16. */
        .lenOffset = -4,
        .endTrigger.triggerType = TRIG_NEVER,
        .pQueue = &queue,
    };
    static rfc_CMD_FS_t synthesiser;
    synthesiser = (rfc_CMD_FS_t){
        .commandNo = CMD_FS,
        .condition.rule = COND_NEVER,
        .frequency = setup->centerFreq,
        .fractFreq = (uint16_t)((channel->frequency_hz % 1000000 << 16) / 1000000),
    };
    RF_runCmd(radio, (RF_Op *)&synthesiser, RF_PriorityNormal, NULL, 0);
    return synthesiser.status == DONE_OK;
}

static bool tune_ble(const tiot_channel *channel) {
    uint32_t megahertz = (uint32_t)(channel->frequency_hz / 1000000);
    ble_rx = (rfc_bleGenericRxPar_t){
        .pRxQ = &queue,
        .rxConfig = {.bAutoFlushIgnored = 1, .bAutoFlushCrcErr = 1, .bIncludeLenByte = 1},
        .bRepeat = 1,
        .accessAddress = 0x8e89bed6,
        .crcInit0 = 0x55,
        .crcInit1 = 0x55,
        .crcInit2 = 0x55,
        .endTrigger.triggerType = TRIG_NEVER,
    };
    rx.ble = (rfc_CMD_BLE_GENERIC_RX_t){
        .commandNo = CMD_BLE_GENERIC_RX,
        .condition.rule = COND_NEVER,
        .channel = megahertz == 2402 ? 37 : megahertz == 2426 ? 38 : 39,
        .pParams = &ble_rx,
    };
    return true;
}

static bool tune(void *context, const tiot_channel *channel) {
    if (channel->phy != (is_ble ? TIOT_PHY_BLE : TIOT_PHY_SUN_FSK)) {
        return false;
    }
    bit_rate = is_ble ? 1000000 : channel->bit_rate;
    if (radio != NULL) {
        listen_for(context, false);
        RF_close(radio);
    }
    memset(entries, 0, sizeof entries);
    for (unsigned i = 0; i < ENTRIES; i++) {
        entries[i].header = (rfc_dataEntryPointer_t){
            .pNextEntry = (uint8_t *)&entries[(i + 1) % ENTRIES].header,
            .config = {.type = DATA_ENTRY_TYPE_PTR, .lenSz = 1},
            .length = sizeof entries[i].data,
            .pData = entries[i].data,
        };
    }
    queue = (dataQueue_t){.pCurrEntry = (uint8_t *)&entries[0].header};
    next_entry = 0;
    entry_lent = false;

    /* The driver runs the setup command only with the first operation. */
    RF_Params params;
    RF_Params_init(&params);
    params.nInactivityTimeout = INACTIVITY_US;
    radio = RF_open(&object, radio_mode, radio_setup, &params);
    return radio != NULL && (is_ble ? tune_ble(channel) : tune_fsk(channel));
}

static const uint8_t *receive(void *context, size_t *length, uint64_t *end) {
    (void)context;
    if (entry_lent) {
        /* In this order, so that on_frame cannot stamp the old frame again. */
        *(volatile uint8_t *)&entries[next_entry].header.status = DATA_ENTRY_PENDING;
        entries[next_entry].stamped = false;
        next_entry = (next_entry + 1) % ENTRIES;
    }
    entry_lent = entries[next_entry].stamped;
    if (!entry_lent) {
        return NULL;
    }
    uint64_t present = ticks();
    *end = (present - (uint32_t)((uint32_t)present - entries[next_entry].end)) / TICKS_A_US;
    uint8_t *data = entries[next_entry].data;
    *length = data[0] <= MAX_FRAME ? data[0] : 0;
    if (!is_ble) {
        mirror(data + 1, data + 1, *length);
    }
    return data + 1;
}

static bool is_clear(void *context) {
    uint64_t deadline = now(context) + POWER_UP_US;
    int8_t dbm = RF_GET_RSSI_ERROR_VAL;
    /* There is no reading until the receiver has run for a while. */
    while (dbm == RF_GET_RSSI_ERROR_VAL && listen_for(context, true) && now(context) < deadline) {
        dbm = RF_getRssi(radio);
    }
    return dbm != RF_GET_RSSI_ERROR_VAL && dbm < TIOT_CLEAR_DBM;
}

static bool transmit(void *context, const uint8_t *frame, size_t length, uint64_t at,
                     bool in_slot) {
    static uint64_t last_end;
    static union {
        uint16_t address[3];
        uint8_t octets[2 + MAX_FRAME];
    } buffer;
    static rfc_bleAdvPar_t advertisement;
    static union {
        rfc_CMD_PROP_TX_ADV_t fsk;
        rfc_CMD_BLE_ADV_NC_t ble;
        RF_Op op;
    } tx;

    bool strict = in_slot && at > last_end + FRAGMENT_US;
    bool late = now(context) + TIOT_RAMP_US > at;
    uint64_t bits = 8 * (length + (is_ble ? BLE_OVERHEAD : FSK_OVERHEAD));
    uint64_t airtime = TIOT_RAMP_US + bits * 1000000 / bit_rate;
    if (length > MAX_FRAME || (is_ble && length < BLE_HEAD)) {
        return false;
    } else if ((late && strict) || !tiot_duty_spend(&duty, now(context), airtime)) {
        return true;
    } else if (is_ble) {
        /* The RF core makes the header again from these. */
        memcpy(buffer.octets, frame + 2, length - 2);
        advertisement = (rfc_bleAdvPar_t){
            .advConfig.deviceAddrType = 1,
            .advLen = (uint8_t)(length - BLE_HEAD),
            .pAdvData = buffer.octets + sizeof buffer.address,
            .pDeviceAddress = buffer.address,
            .endTrigger.triggerType = TRIG_NEVER,
        };
        tx.ble = (rfc_CMD_BLE_ADV_NC_t){
            .commandNo = CMD_BLE_ADV_NC,
            .channel = rx.ble.channel,
            .pParams = &advertisement,
        };
    } else {
        unsigned header = PHR_FCS_16 | PHR_WHITENED | (length + 2);
        buffer.octets[0] = (uint8_t)header;
        buffer.octets[1] = (uint8_t)(header >> 8);
        mirror(buffer.octets + 2, frame, length);
        tx.fsk = (rfc_CMD_PROP_TX_ADV_t){
            .commandNo = CMD_PROP_TX_ADV,
            .pktConf.bUseCrc = 1,
            .numHdrBits = 16,
            .pktLen = (uint16_t)(2 + length),
            .preTrigger = {.triggerType = TRIG_REL_START, .pastTrig = 1},
            .syncWord = FSK_SYNC,
            .pPkt = buffer.octets,
        };
    }
    tx.op.condition.rule = COND_NEVER;
    tx.op.startTrigger.triggerType = late ? TRIG_NOW : TRIG_ABSTIME;
    tx.op.startTrigger.pastTrig = !strict;
    tx.op.startTime = (uint32_t)((at - TIOT_RAMP_US) * TICKS_A_US);
    listen_for(context, false);
    RF_runCmd(radio, &tx.op, RF_PriorityNormal, NULL, 0);
    if (tx.op.status == ERROR_PAST_START) {
        return true;
    }
    last_end = now(context);
    return tx.op.status == (is_ble ? BLE_DONE_OK : PROP_DONE_OK);
}

static bool flash_read(void *flash, uint32_t offset, uint8_t *octets, size_t length) {
    return NVS_read(flash, offset, octets, length) == NVS_STATUS_SUCCESS;
}

static bool flash_write(void *flash, uint32_t offset, const uint8_t *octets, size_t length) {
    return NVS_write(flash, offset, (void *)octets, length, NVS_WRITE_POST_VERIFY) ==
           NVS_STATUS_SUCCESS;
}

static bool flash_erase(void *flash, uint32_t offset, size_t length) {
    return NVS_erase(flash, offset, length) == NVS_STATUS_SUCCESS;
}

/* Without two more overrides, the chip starts FCS-16 from the wrong value. */
static bool extend_overrides(rfc_CMD_PROP_RADIO_DIV_SETUP_t *setup) {
    static const uint32_t fcs_16[] = {0x00000943, 0x00000963, END_OVERRIDE};
    size_t count = 0;
    for (; setup->pRegOverride != NULL && setup->pRegOverride[count] != END_OVERRIDE; count++) {
        if (count == MAX_OVERRIDES - sizeof fcs_16 / sizeof *fcs_16) {
            return false;
        }
        overrides[count] = setup->pRegOverride[count];
    }
    memcpy(overrides + count, fcs_16, sizeof fcs_16);
    setup->pRegOverride = overrides;
    return true;
}

const tiot_board *tiot_cc13x0_open(RF_Mode *mode, RF_RadioSetup *setup, NVS_Handle flash,
                                   uint16_t duty_permille) {
    static tiot_board board = {
        .now_us = now,
        .random = random_number,
        .tune = tune,
        .listen = listen_for,
        .receive = receive,
        .is_clear = is_clear,
        .transmit = transmit,
        .flash_read = flash_read,
        .flash_write = flash_write,
        .flash_erase = flash_erase,
    };
    if (mode == NULL || setup == NULL || flash == NULL || duty_permille == 0 ||
        duty_permille > 1000) {
        return NULL;
    }
    NVS_Attrs region;
    NVS_getAttrs(flash, &region);
    is_ble = setup->commandId.commandNo == CMD_RADIO_SETUP;
    bool is_fsk = setup->commandId.commandNo == CMD_PROP_RADIO_DIV_SETUP;
    if (region.sectorSize != TIOT_PAGE_SIZE || region.regionSize < 3 * TIOT_PAGE_SIZE ||
        !(is_ble || (is_fsk && extend_overrides(&setup->prop_div)))) {
        return NULL;
    }
    duty = (tiot_duty){.permille = duty_permille};
    radio_mode = mode;
    radio_setup = setup;
    SemaphoreP_constructBinary(&wakeup, 0);
    board.context = flash;
    board.flash_size = region.regionSize;
    return &board;
}

void tiot_cc13x0_sleep(uint32_t micros) {
    /* Rounded down: the node would rather poll once more than be late. */
    SemaphoreP_pend(&wakeup, micros / ClockP_getSystemTickPeriod());
}

void tiot_cc13x0_wake(void) {
    SemaphoreP_post(&wakeup);
}
